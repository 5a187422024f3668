"""HOT, ADMM and the exact solvers."""
