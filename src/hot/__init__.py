"""Wasserstein-2 distances and transport plans between 2D histograms."""

from hot.api import solve_grid
from hot.errors import InputError, NotConverged, ProblemTooLarge
from hot.result import Result

__all__ = ["InputError", "NotConverged", "ProblemTooLarge", "Result", "solve_grid"]
