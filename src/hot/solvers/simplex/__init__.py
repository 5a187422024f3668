"""The general route: a network simplex on a small, changing set of arcs, for every problem."""
