"""Colour transfer in CIE-Lab: 1D transport of lightness, and 2D transport of chrominance."""

from hot.applications.color.transfer import ColorMap, fit_color_map, transfer_color

__all__ = ["ColorMap", "fit_color_map", "transfer_color"]
