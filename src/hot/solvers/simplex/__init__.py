"""The general route: a network simplex on a small, changing set of arcs, for every problem.

It is written here because POT's simplex cannot start from a basis. It is also the route for the Euclidean
metric on grids, which is not separable. Optimal plans are far from unique there, so it takes more rounds than
on clouds.
"""
