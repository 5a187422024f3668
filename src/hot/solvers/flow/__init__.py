"""Exact solvers that treat a grid as a flow network."""
