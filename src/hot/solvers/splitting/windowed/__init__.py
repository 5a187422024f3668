"""The numba back end, which holds u as a low-rank part plus a window on each line. Read `layout` first."""
