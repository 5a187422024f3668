"""Read images, `.npy` arrays and text grids as histograms, and resize them."""

from hot.errors import InputWarning
from hot.io.grids import read_grid, read_image, read_pair
from hot.io.picture import Picture
from hot.io.resample import resize

__all__ = ["InputWarning", "Picture", "read_grid", "read_image", "read_pair", "resize"]
