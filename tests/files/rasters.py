import numpy as np
import rasterio
from rasterio import Affine


def write_raster(path, values, *, left=500_000, top=4_000_000, step=30, mask=None, **profile):
    """A north-up raster in UTM zone 33, unless `profile` says otherwise."""
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    bands = bands.astype("i4") if bands.dtype == "i8" else bands
    count, height, width = bands.shape
    place = {"driver": "GTiff", "crs": "EPSG:32633", "transform": Affine(step, 0, left, 0, -step, top)}
    size = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.open(path, "w", **size, **place | profile) as raster:
        raster.write(bands)
        if mask is not None:
            raster.write_mask(mask)
