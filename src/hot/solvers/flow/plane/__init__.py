"""The exact solver on 2D grids: a primal-dual method for a convex-cost flow.

It has its own network, and does not use `engine`, because here a node's neighbours need no list.
"""
