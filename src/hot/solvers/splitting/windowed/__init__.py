"""The numba back end: u as a low-rank part plus a window on each line. See docs/methods.md."""
