"""Min-cost flow on listed arcs with no capacities. It knows nothing of grids."""
