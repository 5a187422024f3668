"""Barycenters on a grid: the loop that certifies them, and the smooth method."""
