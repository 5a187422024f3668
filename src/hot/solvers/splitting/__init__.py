"""HOT and ADMM: one loop over a torch or a numba state."""
