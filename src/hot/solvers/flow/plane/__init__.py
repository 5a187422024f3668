"""The exact solver: a primal-dual method for a convex-cost flow on the grid."""
