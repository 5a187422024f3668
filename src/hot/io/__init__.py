"""Read images, rasters, volumes, arrays, text grids and tables of points, and resize grids."""

from hot.errors import InputWarning
from hot.io.gather import read_inputs
from hot.io.grids import read_grid, read_image, read_pair
from hot.io.inputs import Inputs
from hot.io.picture import Picture
from hot.io.reading import READING_OPTIONS
from hot.io.resample import resize

__all__ = [
    "READING_OPTIONS",
    "InputWarning",
    "Inputs",
    "Picture",
    "read_grid",
    "read_image",
    "read_inputs",
    "read_pair",
    "resize",
]
