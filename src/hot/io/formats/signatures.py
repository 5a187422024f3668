"""File signatures: of the formats that hot reads, and of those that it recognises only to refuse them."""

from __future__ import annotations

import re
from typing import IO

from hot.errors import InputError

IMAGES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{4}\0{4}",
    "WEBP": rb"RIFF.{4}WEBP",
    "PPM": rb"P[1-6][\r\n]|P[1-6] \d+ \d+\s",
    "AVIF": rb".{4}ftyp(avi[fs]|mif1.{4,20}avif)",
    "JPEG2000": rb"\0\0\0\x0cjP  \r\n|\xff\x4f\xff\x51",
}
OTHERS = {
    "npy": rb"\x93NUMPY",
    "HDF5": rb"(.{512})?\x89HDF\r\n",
    "NetCDF": rb"CDF[\x01\x02]",
    "MATLAB": rb"MATLAB 5",
    "FITS": rb"SIMPLE  =",
    "NIfTI": rb".{344}n\+1\0|.{4}n\+2\0",
    "MRC": rb"(?=.{0,15}\0).{208}MAP[ \0]",
    "ESRI ASCII": rb"(?i)(?=.*[xy]llc)\W*((n(cols|rows|odata\w+)|[xy]llc\w+|cellsize|d[xy])[ \t]+\S+\s+){4}",
}
SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".bmp", ".webp", ".avif", ".jp2"),
    *(".npy", ".npz", ".xlsx", ".nc", ".h5", ".hdf5", ".nii", ".mrc", ".fits"),
)

TO_PNG, TO_CSV, UNPACK = "export the picture as PNG or TIFF", "save the table as CSV", "unpack it first"
TO_GEOTIFF, TO_NIFTI, TO_NPY = "convert it to GeoTIFF", "convert it to NIfTI", "save the array as .npy"
REFUSED = (
    (rb".{4}ftyp(hei|hev|m[is]f1)", "a HEIC (HEIF) image", TO_PNG),
    (rb"\0.{3}ftyp|RIFF.{4}AVI|\x1a\x45\xdf\xa3", "a video or a camera's raw image", TO_PNG),
    (rb"\xff\x0a|\0\0\0\x0cJXL ", "a JPEG XL image", TO_PNG),
    (rb"8BPS\0", "a Photoshop document", TO_PNG),
    (rb"\x76\x2f\x31\x01", "an OpenEXR image", TO_PNG),
    (rb"qoif\0", "a QOI image", TO_PNG),
    (rb"%PDF", "a PDF", TO_PNG),
    (rb"ZISRAW|\xda\xce\xbe\x0a", "a CZI or ND2 microscope image", TO_PNG),
    (rb"(?=.*\0).{128}DICM", "a DICOM image", TO_NIFTI),
    (rb"NRRD000", "an NRRD volume", TO_NIFTI),
    (rb"ObjectType ?=", "a MetaImage volume", TO_NIFTI),
    (
        rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}",
        "the header of an Analyze or two-file NIfTI volume",
        "save it as one .nii",
    ),
    (rb"# vtk DataFile", "a VTK file", TO_NPY),
    (rb"%%MatrixMarket", "a Matrix Market file", TO_NPY),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", TO_NPY),
    (rb"RD[XA][23]\n", "an R data file", TO_CSV),
    (rb"CDF\x05", "a NetCDF file in the CDF-5 format", "convert it with `nccopy -k nc4`"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it to NetCDF"),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB file", "convert it to NetCDF"),
    (rb"EHFA_HEADER", "an ERDAS Imagine raster", TO_GEOTIFF),
    (
        rb".{0,200}<(VRTDataset|GDAL_WM)",
        "a GDAL virtual raster (VRT), which refers to other files",
        TO_GEOTIFF,
    ),
    (rb"\s*<(\?xml|svg|!DOCTYPE|html)", "an XML, SVG or HTML document", f"{TO_PNG}, or {TO_CSV}"),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "JSON", TO_CSV),
    (rb"\0\0\x27\x0a", "a shapefile", TO_CSV),
    (rb"SQLite format", "an SQLite database or a GeoPackage", TO_CSV),
    (rb"PAR1\x15|ARROW1\0", "a Parquet or Arrow table", TO_CSV),
    (rb"ply\r?\n|LASF.{20}\x01", "a PLY or LAS point cloud", TO_CSV),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (.xls)", "save the sheet as .xlsx or CSV"),
    (rb"PK\x03\x04", "a zip archive other than .xlsx or .npz", f"{UNPACK}, or save the grid as CSV or .npy"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed with bzip2, xz or Zstandard", UNPACK),
    (rb"7z\xbc\xaf|Rar!|(?=.*\0).{257}ustar", "a 7z, RAR or tar archive", UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
)


def image_format(head: bytes) -> str | None:
    """The format of an image that starts with `head`, whatever the file is called."""
    return next((name for name, start in IMAGES.items() if re.match(start, head, re.DOTALL)), None)


def format_of(head: bytes, stream: IO[bytes], suffix: str) -> str | None:
    """Return the file's format, or None for text and for formats that hot does not read."""
    if head.startswith(b"PK\x03\x04"):
        return _zipped(stream)
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):  # UTF-16 text
        head = head.replace(b"\0", b"")
    known = (name for name, start in (IMAGES | OTHERS).items() if re.match(start, head, re.DOTALL))
    # MATLAB's version 4 has no signature.
    return next(known, "MATLAB" if suffix == ".mat" and b"\0" in head[:4] else None)


def refuse_known(head: bytes) -> None:
    for start, kind, advice in REFUSED:
        if re.match(start, head, re.DOTALL):
            raise InputError(f"it is {kind}; hot does not read that: {advice}")


def _zipped(stream: IO[bytes]) -> str | None:
    import zipfile

    try:
        with zipfile.ZipFile(stream) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(
            "the zip archive is truncated or damaged; copy it again, or save the grid as CSV"
        ) from None
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "npz" if all(name.endswith(".npy") for name in names) else None
