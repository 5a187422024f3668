"""Each format, written by its own library, holds the same masses as a .npy, or is refused with its cause."""

import gzip
import os
import pickle
import re
import shlex
import sys
import tomllib
import zipfile
from pathlib import Path

import h5py
import mrcfile
import netCDF4
import nibabel
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from astropy.io import fits
from PIL import Image
from rasters import write_raster

from hot import InputError, ProblemTooLarge
from hot.io import read_grid, read_inputs
from hot.runtime.extras import REQUIREMENTS

pytestmark = pytest.mark.filterwarnings("error::hot.InputWarning")

RNG = np.random.default_rng(0)
GRID = RNG.integers(5, 200, (6, 7))
OTHER = RNG.integers(5, 200, (6, 7))
VOLUME = RNG.integers(5, 200, (5, 6, 7))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file.create_dataset(name.replace("_", "/"), data=values, compression="gzip")


def matlab_7_3(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("A", data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=[[104], [105]]).attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def field(values, dims=None):
    dims = dims or ("depth", "lat", "lon")[-values.ndim :]
    return xr.DataArray(values, {dim: 2.5 * np.arange(n) for dim, n in zip(dims, values.shape, strict=True)})


def climate_file(path, values):
    dataset = field(values[None], ("time", "lat", "lon")).to_dataset(name="rain")
    dataset["lat_bnds"] = ("lat", "two"), np.ones((len(values), 2))
    dataset.lat.attrs["bounds"] = "lat_bnds"
    dataset.to_netcdf(path)


def page_by_page(path, values):
    with tifffile.TiffWriter(path) as tiff:
        for page in values:
            tiff.write(page)


def pillow_stack(path, values):
    first, *rest = (Image.fromarray(page) for page in values.astype(np.uint8))
    first.save(path, save_all=True, append_images=rest)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)


def scaled_fits(path, values):
    image = fits.PrimaryHDU(values.astype(float))
    image.scale("int16", bscale=0.5, bzero=100)
    image.writeto(path)


def with_overviews(path, values):
    write_raster(path, values, tiled=True, compress="deflate", predictor=2)
    with rasterio.open(path, "r+") as raster:
        raster.build_overviews([2])


def scaled_raster(path, values):
    write_raster(path, 2 * (values - 3))
    with rasterio.open(path, "r+") as raster:
        raster.scales, raster.offsets = [0.5], [3]


PACKED = {"v": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 50, "_FillValue": -32767}}
ANY_SHAPE = {
    "a.npy": np.save,
    "a.npz": lambda path, values: np.savez_compressed(path, values, step=2.0),
    "a.mat": lambda path, values: scipy.io.savemat(path, {"A": values, "note": "hi", "n": 3}),
    "zipped.mat": lambda path, values: scipy.io.savemat(path, {"A": values}, do_compression=True),
    "new.mat": matlab_7_3,
    "a.h5": lambda path, values: hdf5(path, entry_data=values),
    "a.nc": lambda path, values: field(values).to_netcdf(path, engine="netcdf4"),
    "h5netcdf.nc": lambda path, values: field(values).to_netcdf(path, engine="h5netcdf", group="g"),
    "classic.nc": lambda path, values: field(values).to_netcdf(path, format="NETCDF3_CLASSIC"),
    "packed.nc": lambda path, values: field(1.0 * values).rename("v").to_netcdf(path, encoding=PACKED),
    "a.nii": lambda path, values: nibabel.Nifti1Image(values.astype("i2"), np.eye(4)).to_filename(path),
    "a.nii.gz": lambda path, values: nibabel.Nifti2Image(values.astype("f4"), np.eye(4)).to_filename(path),
    "a.mrc": lambda path, values: mrcfile.write(path, values.astype("f4"), voxel_size=2),
    "a.map.gz": lambda path, values: mrcfile.write(path, values.astype("i2")),
    "a.fits": lambda path, values: fits.writeto(path, values.astype("u2")),
    "a.fits.gz": lambda path, values: fits.writeto(path, values.astype("f4")),
    "scaled.fits": scaled_fits,
    "tiles.fits": lambda path, values: fits.CompImageHDU(values.astype("i4")).writeto(path),
    "a.tif": lambda path, values: tifffile.imwrite(path, values.astype("u2"), compression="zlib"),
}
PLANES = {
    "map.tif": lambda path, values: write_raster(path, values.astype("f4")),
    "cog.tif": with_overviews,
    "scaled.tif": scaled_raster,
    "a.asc": lambda path, values: write_raster(path, values, driver="AAIGrid"),
    "a.xlsx": lambda path, values: workbook(path, data=values.tolist()),
    "pandas.xlsx": lambda path, values: pd.DataFrame(values).to_excel(path),
    "sparse.npz": lambda path, values: scipy.sparse.save_npz(path, scipy.sparse.csr_array(values)),
    "sparse.mat": lambda path, values: scipy.io.savemat(path, {"A": scipy.sparse.csc_array(1.0 * values)}),
    "old.mat": lambda path, values: scipy.io.savemat(path, {"A": 1.0 * values}, format="4"),
    "climate.nc": climate_file,
    "long.csv": lambda path, values: field(values).to_dataframe("rain").sample(frac=1).to_csv(path),
    "stacked.csv": lambda path, values: field(values).to_pandas().stack().to_csv(path),
    "wide.csv": lambda path, values: field(values).to_pandas().to_csv(path),
    "a.jp2": lambda path, values: Image.fromarray(values.astype("u2")).save(path),
    "a.avif": lambda path, values: Image.fromarray(values.astype("u1")).save(path, quality=100),
}
VOLUMES = {
    "imagej.tif": lambda path, v: tifffile.imwrite(
        path, v.astype("u2"), imagej=True, metadata={"axes": "ZYX"}
    ),
    "a.ome.tif": lambda path, v: tifffile.imwrite(path, v.astype("u2"), metadata={"axes": "ZYX"}),
    "pages.tif": page_by_page,
    "pillow.tif": pillow_stack,
}
CASES = [
    pytest.param(name, write, values, id=f"{values.ndim}D {name}")
    for writers, values in ((ANY_SHAPE | PLANES, GRID), (ANY_SHAPE | VOLUMES, VOLUME))
    for name, write in writers.items()
]


@pytest.mark.parametrize(("name", "write", "values"), CASES)
def test_a_format_holds_the_masses_of_a_npy(name, write, values):
    write(name, values)
    np.save("same.npy", values)
    for masses in read_inputs([name, "same.npy"]).masses:
        np.testing.assert_array_equal(masses, values.astype(float), strict=True)


@pytest.mark.parametrize(("name", "write", "values"), [case for case in CASES if "csv" not in case.id])
def test_a_cut_file_is_refused(name, write, values):
    write(name, values)
    # FITS pads its last block, which is 2,880 bytes.
    size = os.path.getsize(name)
    os.truncate(name, size - 2850 if name.endswith(".fits") else int(0.6 * size))
    with pytest.raises(InputError, match=f"{name}: .*(truncated|damaged)"):
        read_grid(name)


def two_bands(path):
    write_raster(path, np.stack([GRID, OTHER]))
    with rasterio.open(path, "r+") as raster:
        raster.descriptions = "rain", "snow"


def two_images(path):
    images = [fits.ImageHDU(GRID, name="rain"), fits.ImageHDU(OTHER, name="snow")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)


SEVERAL = {
    "a.npz": (lambda path: np.savez(path, rain=GRID, snow=OTHER), "snow"),
    "a.mat": (lambda path: scipy.io.savemat(path, {"rain": GRID, "snow": OTHER}), "snow"),
    "a.h5": (lambda path: hdf5(path, run_rain=GRID, run_snow=OTHER), "/run/snow"),
    "a.nc": (lambda path: xr.Dataset({"rain": field(GRID), "snow": field(OTHER)}).to_netcdf(path), "snow"),
    "a.xlsx": (lambda path: workbook(path, **{"the rain": GRID.tolist(), "snow": OTHER.tolist()}), "snow"),
    "a.tif": (two_bands, "2"),
    "named.tif": (two_bands, "snow"),
    "a.fits": (two_images, "SNOW"),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_several_parts_are_listed_and_can_be_picked(distance, name):
    write, second = SEVERAL[name]
    write(name)
    np.save("rain.npy", GRID)
    distance.refuses(f"{name} rain.npy", "--select")
    assert re.search("rain.*snow", distance.said, re.I)
    assert distance(f"{name} rain.npy {distance.advice()}")["value"] == 0
    np.testing.assert_array_equal(read_grid(name, select=second), OTHER)
    distance.refuses(f"{name} rain.npy --select hail", "none of them 'hail'")


def test_axes_that_are_not_space_are_not_a_volume(distance):
    np.save("first.npy", VOLUME[0])
    np.save("volume.npy", VOLUME)
    field(VOLUME, ("time", "lat", "lon")).to_netcdf("days.nc")
    tifffile.imwrite("movie.tif", VOLUME.astype("u2"), imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("channels.tif", VOLUME.astype("u2"), imagej=True)
    for name in ("days.nc", "movie.tif", "channels.tif"):
        distance.refuses(f"{name} first.npy", "--ndim 3")
        assert distance(f"{name} first.npy {distance.advice()}")["value"] == 0
        np.testing.assert_array_equal(read_grid(name, ndim=3), VOLUME)
    np.testing.assert_array_equal(read_grid("days.nc", slice="time=-1"), VOLUME[-1])
    distance.refuses("days.nc first.npy --slice time=5", "outside 0 to 4")
    distance.refuses("days.nc first.npy --slice day=0", "its axes are time, lat, lon")
    distance.refuses("first.npy first.npy --slice time=0", "does not apply")
    distance.refuses("first.npy first.npy --select 2", "does not apply")
    distance.refuses("volume.npy first.npy", "3D grid (5x6x7)", "--slice")

    series = np.stack([VOLUME, VOLUME[::-1]], axis=-1).astype("f4")
    nibabel.Nifti1Image(series, np.eye(4)).to_filename("series.nii")
    distance.refuses("series.nii volume.npy", "--slice time=0")
    np.testing.assert_array_equal(read_grid("series.nii", slice="time=1"), VOLUME[::-1])


def test_a_palette_may_be_only_for_display(distance):
    stored = (GRID % 4).astype(np.uint8)
    np.save("stored.npy", stored)
    colours = {0: (255, 255, 255), 1: (255, 0, 0), 2: (0, 90, 0), 3: (0, 0, 40)}
    write_raster("classes.tif", stored, photometric="palette")
    with rasterio.open("classes.tif", "r+") as raster:
        raster.write_colormap(1, colours)
    image = Image.fromarray(stored)
    image.putpalette(np.ravel(list(colours.values())).tolist())
    image.save("classes.png")
    for name in ("classes.tif", "classes.png"):
        shown = distance(f"{name} stored.npy", warns="palette")["value"]
        stored_values, colours_please = distance.advice(0), distance.advice(1)
        assert distance(f"{name} stored.npy {stored_values}")["value"] == 0
        assert distance(f"{name} stored.npy {colours_please}")["value"] == shown > 0


def test_three_bands_of_a_map_are_not_taken_for_colours_in_silence(distance):
    write_raster("bands.tif", VOLUME[:3].astype(np.uint8))
    np.save("first.npy", VOLUME[0])
    assert distance("bands.tif first.npy", warns="bands 1, 2 and 3")["value"] > 0
    assert distance(f"bands.tif first.npy {distance.advice()}")["value"] == 0


@pytest.mark.parametrize("planes", ["separate", "contig"])
def test_a_thin_volume_that_was_stored_as_colours(distance, planes):
    volume = VOLUME[:4, :4, :4].astype("f4")
    np.save("a.npy", volume)
    tifffile.imwrite("a.tif", volume, photometric="rgb", planarconfig=planes)
    distance("a.tif a.tif", warns="--ndim 3")
    distance.refuses("a.tif a.npy")
    assert distance(f"a.tif a.npy {distance.advice()}")["value"] == 0


def test_formulas_need_their_results():
    workbook("a.xlsx", data=[[1, "=A1*2"], [3, "=A2*2"]])
    with pytest.raises(InputError, match="formulas have no stored results"):
        read_grid("a.xlsx")


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC"),
        (b"\0\0\0\x0cJXL \r\n\x87\n", "JPEG XL"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"NRRD0004\nsizes: 2 2\nencoding: ascii\n\n1 2\n3 4\n", "NRRD"),
        (b"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "Matrix Market"),
        (b"[[1, 2],\n[3, 4]]", "JSON"),
        (gzip.compress(b"1,2\n", mtime=0), "gzip"),
        (b"\0\0\x01\0\x07\x10\xd8\xff", "nor in a format that hot reads"),
    ],
)
def test_other_formats_are_refused_by_name(start, cause):
    Path("file").write_bytes(start)
    with pytest.raises(InputError, match=cause):
        read_grid("file")


def test_sizes_are_refused_before_anything_is_decoded():
    side = 50_000
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", (side, side), "f8", chunks=(64, 64))
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 2**40)
        file.createDimension("y", 2)
        file.createVariable("x", "f8", ("x",), chunksizes=(8,))
        file.createVariable("v", "f8", ("y", "x"), chunksizes=(1, 8))
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("v.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
        np.lib.format.write_array_header_1_0(member, header)
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.coo_array((side, side)))
    scipy.io.savemat("a.mat", {"A": scipy.sparse.csc_array((side, side))})
    header = nibabel.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    Path("a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4)))
    with mrcfile.new("a.mrc", VOLUME.astype("f4")) as file:
        file.header.nx = file.header.ny = side
    fits.writeto("a.fits", GRID)
    cards = re.sub(rb"(NAXIS[12]  = +)    \d ", rb"\g<1>50000 ", Path("a.fits").read_bytes())
    Path("a.fits").unlink()
    Path("a.fits.gz").write_bytes(gzip.compress(cards))
    Path("a.asc").write_text(f"ncols {side}\nnrows {side}\nxllcorner 0\nyllcorner 0\ncellsize 1\n1\n")
    profile = {"width": side, "height": side, "count": 1, "dtype": "uint8", "tiled": True, "sparse_ok": True}
    rasterio.open("a.tif", "w", transform=rasterio.Affine.scale(2, -2), **profile).close()
    book = openpyxl.Workbook()
    book.active["XFD2000"] = 1
    book.save("a.xlsx")
    for path in Path().iterdir():
        with pytest.raises(ProblemTooLarge, match="over the limit"):
            read_grid(path)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_no_file_runs_code():
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    np.save("a.npy", np.array([[Trap()]]))
    np.savez("a.npz", np.array([[Trap()]]))
    np.savez("sparse.npz", format="csr", shape=[1, 1], data=np.array([Trap()]), indices=[0], indptr=[0, 1])
    for path in list(Path().iterdir()):
        with pytest.raises(InputError, match="pickle|object"):
            read_grid(path)
    assert not Path("sprung").exists()


def test_hdf5_data_in_other_files_is_not_followed():
    hdf5("private.h5", v=GRID)
    GRID.tofile("private.raw")
    for suffix in (".h5", ".nc"):
        with h5py.File(f"link{suffix}", "w") as file:
            file["v"] = h5py.ExternalLink("private.h5", "v")
            file["alias"] = h5py.SoftLink("/v")
        with h5py.File(f"virtual{suffix}", "w") as file:
            layout = h5py.VirtualLayout(GRID.shape, GRID.dtype)
            layout[:] = h5py.VirtualSource("private.h5", "v", GRID.shape)
            file.create_virtual_dataset("v", layout)
        with h5py.File(f"raw{suffix}", "w") as file:
            file.create_dataset("v", GRID.shape, GRID.dtype, external=[("private.raw", 0, GRID.nbytes)])
        for name in ("link", "virtual", "raw"):
            with pytest.raises(InputError, match="in another file"):
                read_grid(name + suffix)


def test_an_ome_tiff_does_not_open_its_other_files():
    tifffile.imwrite("other.ome.tif", OTHER.astype("u2"))
    tifffile.imwrite("a.ome.tif", VOLUME[:2].astype("u2"), metadata={"axes": "ZYX"})
    elsewhere = (
        '<TiffData FirstZ="2" PlaneCount="1"><UUID FileName="other.ome.tif">urn:uuid:0</UUID></TiffData>'
    )
    xml = tifffile.tiffcomment("a.ome.tif").replace('SizeZ="2"', 'SizeZ="3"')
    tifffile.tiffcomment("a.ome.tif", xml.replace("</Pixels>", f"{elsewhere}</Pixels>"))
    with pytest.raises(InputError, match="other files"):
        read_grid("a.ome.tif")


def test_no_name_or_file_reaches_a_server(server):
    url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
    vrt = f"""<VRTDataset rasterXSize="7" rasterYSize="6"><VRTRasterBand dataType="Byte" band="1">
    <SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
    for name in (url, f"/vsicurl/{url}"):
        with pytest.raises(InputError, match="only local files"):
            read_grid(name)
    write_raster("map.tif", GRID)
    write_raster("map.asc", GRID, driver="AAIGrid")
    for name in ("a.vrt", "disguised.tif", "map.tif.ovr"):
        Path(name).write_text(vrt)
        with pytest.raises(InputError, match="VRT"):
            read_grid(name)
    Path("map.prj").write_text(url)
    with pytest.raises(InputError, match="different projections"):
        read_inputs(["map.tif", "map.asc"], coordinates="file")
    overview = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">/vsicurl/{url}</MDI></Metadata>'
    Path("map.tif.aux.xml").write_text(f"<PAMDataset><SRS>{url}</SRS>{overview}</PAMDataset>")
    np.testing.assert_array_equal(read_grid("map.tif"), GRID)
    Path("map.tif.msk").write_text(vrt)
    with pytest.raises(InputError, match="its mask"):
        read_grid("map.tif")
    with pytest.raises(BlockingIOError):
        server.accept()


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("a.h5", "h5py"),
        ("a.nc", "xarray"),
        ("a.nc", "h5netcdf"),
        ("classic.nc", "xarray"),
        ("a.nii", "nibabel"),
    ]
    + [("a.mrc", "mrcfile"), ("a.fits", "astropy"), ("a.xlsx", "openpyxl")],
)
def test_a_missing_library_gives_the_command_that_installs_it(distance, without, name, module):
    (ANY_SHAPE | PLANES)[name](name, GRID)
    without(module)
    distance.refuses(f"{name} {name}", f"needs {module}", status=1)
    command = shlex.split(distance.said.partition("run: ")[2])
    assert command[:4] == [sys.executable, "-m", "pip", "install"]
    assert any(requirement.startswith(module) for requirement in command[4:])


def test_the_install_commands_ask_for_what_the_extras_do():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = extras.keys() - {"dev", "docs"}
    offered = {one for name in for_users for one in extras[name] if not one.startswith("hot[")}
    assert {one for requirements in REQUIREMENTS.values() for one in requirements} == offered
