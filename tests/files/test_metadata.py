"""What a file declares changes the answer as it should, and the command agrees with the library."""

import shlex
import tracemalloc
import warnings
from pathlib import Path

import h5py
import mrcfile
import netCDF4
import nibabel
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import scipy.io
import tifffile
import xarray as xr
from astropy.io import fits
from pytest import approx
from rasterio import Affine
from rasters import write_raster

import hot
from hot.cli import main
from hot.io import read_grid, read_inputs
from hot.io.encode import write_image

RNG = np.random.default_rng(3)
GRID = RNG.integers(5, 200, (5, 6)).astype(float)
VOLUME = RNG.integers(5, 200, (3, 4, 5)).astype(np.float32)


def affine(array):
    """From (column, row) to (x, y), for an array whose dimensions are y and x in either order."""
    matrix = np.zeros((2, 3))
    for k, name in enumerate(array.dims):
        ticks = array[name].values
        matrix["xy".index(name), [1 - k, 2]] = ticks[1] - ticks[0], ticks[0]
    return matrix


def geotiff(path, array):
    matrix = affine(array) @ [[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]]
    write_raster(path, array.values, transform=Affine(*matrix.ravel()), crs=None)


def nifti(path, array):
    matrix = np.eye(4)
    matrix[:2, [1, 0, 3]] = affine(array)
    nibabel.Nifti1Image(array.values, matrix).to_filename(path)


def fits_image(path, array):
    matrix, cards = affine(array), {"CRPIX1": 1, "CRPIX2": 1}
    cards |= {f"CD{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(2, 2)}
    fits.writeto(path, array.values, fits.Header(cards | {"CRVAL1": matrix[0, 2], "CRVAL2": matrix[1, 2]}))


def hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["v"] = array.values
        for dimension, name in zip(file["v"].dims, array.dims, strict=True):
            file[name] = array[name].values
            file[name].make_scale()
            dimension.attach_scale(file[name])


def renamed(array):
    return array.rename(y="northing", x="easting")


def by_attributes(array):
    places = {f"{name}c": (f"{name}c", array[name].values, {"axis": name.upper()}) for name in array.dims}
    return xr.DataArray(array.values, places, list(places))


def auxiliary(array):
    return array.assign_coords(northing=array.y, easting=array.x).drop_vars(["x", "y"])


WRITERS = {
    "tif": geotiff,
    "nii": nifti,
    "fits": fits_image,
    "h5": hdf5,
    "nc": lambda path, array: renamed(array).to_netcdf(path),
    "classic.nc": lambda path, array: array.to_netcdf(path, engine="scipy", unlimited_dims=array.dims[:1]),
    "cf.nc": lambda path, array: by_attributes(array).to_netcdf(path),
    "auxiliary.nc": lambda path, array: auxiliary(array).to_netcdf(path),
    "csv": lambda path, array: renamed(array).to_pandas().to_csv(path),
    "xlsx": lambda path, array: array.to_pandas().to_excel(path),
}


def turned(rng, array):
    return array[:: rng.choice([1, -1]), :: rng.choice([1, -1])].transpose(
        *rng.permutation(array.dims).tolist()
    )


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_command_on_files_is_the_library_on_arrays(distance, suffix):
    for seed in range(4):
        rng = np.random.default_rng([seed, len(suffix)])
        a, b = (
            xr.DataArray(rng.random((4, 5)), {"y": 2.0 * np.arange(4) + y, "x": 2.0 * np.arange(5) + x})
            for y, x in 10.5 + rng.integers(1, 9, (2, 2))
        )
        arrays = turned(rng, a), turned(rng, a), turned(rng, b)
        first, same, other = (f"{name}{seed}.{suffix}" for name in ("a", "same", "b"))
        for name, array in zip((first, same, other), arrays, strict=True):
            WRITERS[suffix](name, array)
        for flags in ("", "--coordinates file"):
            assert distance(f"{first} {same} {flags}")["value"] == 0
        for dress in (renamed, by_attributes, auxiliary):
            assert hot.solve_grid(arrays[0], dress(arrays[1])).value == 0
        expected = hot.solve_grid(arrays[0], arrays[2], axes="labels").value
        assert distance(f"{first} {other} --coordinates file")["value"] == approx(expected)
        with warnings.catch_warnings(action="ignore"):
            expected = hot.solve_grid(arrays[0], arrays[2]).value
        assert distance(f"{first} {other} --coordinates bins")["value"] == approx(expected)


def test_longitudes_in_either_convention(distance):
    east = xr.DataArray(GRID, {"lat": np.arange(5.0), "lon": 60.0 * np.arange(6)})
    west = east.assign_coords(lon=(east.lon + 180) % 360 - 180).sortby("lon")
    east.to_netcdf("a.nc")
    west.to_netcdf("b.nc")
    west.to_dataframe("rain").to_csv("b.csv")
    assert distance("a.nc b.nc")["value"] == 0 == hot.solve_grid(west, east).value
    for line in ("b.nc a.nc --coordinates file", "a.nc b.csv"):
        assert distance(line, warns="flat")["value"] == 0


def test_curvilinear_grids(distance):
    j, i = np.indices(GRID.shape)
    a = xr.DataArray(GRID, {"lat": (("j", "i"), j + 0.1 * i), "lon": (("j", "i"), i + 0.2 * j)}, ("j", "i"))
    b = a.assign_coords(lon=a.lon + 50)
    for name, array in (("a.nc", a), ("b.nc", b), ("turned.nc", a[::-1].T)):
        array.to_netcdf(name)
    assert distance("a.nc turned.nc")["value"] == 0 == distance("a.nc b.nc", warns="coordinates")["value"]
    assert distance(f"a.nc b.nc {distance.advice()}", warns="flat")["distance"] == approx(50)
    with pytest.warns(hot.InputWarning, match="solve_points"):
        hot.solve_grid(a, b)


@pytest.mark.parametrize(
    ("name", "attributes"), [("ocean_time", {}), ("l", {"axis": "T"}), ("l", {"units": "days since 2000"})]
)
def test_time_under_any_name_asks_for_a_slice(distance, name, attributes):
    xr.DataArray(VOLUME, {name: (name, np.arange(3), attributes)}, (name, "lat", "lon")).to_netcdf("a.nc")
    distance.refuses("a.nc a.nc", f"--slice {name}=0")
    assert distance(f"a.nc a.nc {distance.advice()}")["shape"] == [4, 5]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_odd_netcdf_attributes(distance, form):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        for name, size in (("y", 1), ("x", 3), ("crs", 1)):
            file.createDimension(name, size)
        file.createVariable("crs", "i2", ("crs",)).grid_mapping_name = "latitude_longitude"
        variable = file.createVariable("v", "i1", ("y", "x"))
        variable[:] = np.uint8([[1, 200, 253]]).view("i1")
        with warnings.catch_warnings(action="ignore"):
            variable.setncatts(
                {"grid_mapping": "crs", "missing_value": "N/A", "valid_range": np.int16([0, 250])}
            )
    assert read_grid("a.nc").tolist() == [[1, 200, 0]]


def test_the_library_keeps_a_files_valid_range(distance):
    array = xr.DataArray([2.0, 0, 0, 400], attrs={"valid_range": np.int16([0, 100])}, name="v")
    array.to_netcdf("a.nc", encoding={"v": {"dtype": "i2", "scale_factor": 2.0, "_FillValue": -1}})
    with pytest.warns(hot.InputWarning, match="gaps differ"):
        assert hot.solve_grid(xr.load_dataarray("a.nc"), [0, 1, 0, 0]).value == 1


def classic_records(path, values):
    xr.Dataset({"v": (("axis0", "y", "x"), values), "axis0": np.arange(len(values), dtype="i2")}).to_netcdf(
        path, engine="scipy", unlimited_dims=["axis0"]
    )


@pytest.mark.parametrize(
    ("name", "write", "axis"),
    [
        ("a.nc", classic_records, "axis0"),
        ("a.npy", np.save, "axis0"),
        ("f.npy", lambda path, values: np.save(path, np.asfortranarray(values)), "axis0"),
        ("a.npz", np.savez, "axis0"),
        ("a.mrc", mrcfile.write, "z"),
        ("a.tif", tifffile.imwrite, "axis0"),
        ("a.mat", lambda path, values: scipy.io.savemat(path, {"n": 1, "values": values}), "axis0"),
        (
            "z.mat",
            lambda path, values: scipy.io.savemat(path, {"n": 1, "v": values}, do_compression=True),
            "axis0",
        ),
    ],
)
def test_a_slice_takes_little_memory(distance, monkeypatch, name, write, axis):
    for module in ("parts", "arrays"):
        monkeypatch.setattr(f"hot.io.formats.{module}.CHUNK_BYTES", 2**14)
    values = RNG.random((200, 100, 100), np.float32)
    write(name, values)
    read_grid(name, slice=f"{axis}=0")
    tracemalloc.start()
    found = read_grid(name, slice=f"{axis}=150")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4 and (found == values[150]).all()


@pytest.mark.parametrize("planes", ["contig", "separate"])
@pytest.mark.parametrize(
    "layout", [{}, {"byteorder": ">"}, {"compression": "zlib", "rowsperstrip": 3}, {"tile": (16, 16)}]
)
def test_one_band_of_many_takes_little_memory(distance, monkeypatch, planes, layout):
    for module in ("parts", "pages"):
        monkeypatch.setattr(f"hot.io.formats.{module}.CHUNK_BYTES", 2**14)
    values = RNG.random((100, 130, 150), np.float32)
    stored = values if planes == "separate" else np.moveaxis(values, 0, -1)
    tifffile.imwrite("a.tif", stored, photometric="minisblack", planarconfig=planes, **layout)
    read_grid("a.tif", select=1)
    tracemalloc.start()
    found = read_grid("a.tif", select=71)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4 and (found == values[70]).all()


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "f4", "f8", "bool"])
def test_a_matlab_volume_is_what_scipy_loads(distance, dtype, packed):
    values = RNG.integers(0, 100, (3, 5, 7)).astype(dtype)
    scipy.io.savemat("a.mat", {"text": "abc", "wave": values * 1j, "volume": values}, do_compression=packed)
    assert (read_grid("a.mat", select="volume") == scipy.io.loadmat("a.mat")["volume"]).all()
    assert (read_grid("a.mat", select="volume", slice="axis1=3") == values[:, 3]).all()
    with pytest.raises(hot.InputError, match="complex"):
        read_grid("a.mat", select="wave")
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-20])
    with pytest.raises(hot.InputError, match="truncated or damaged"):
        read_grid("a.mat", select="volume")


def test_a_grid_mapping_with_no_wkt_is_the_projection_that_it_describes(distance):
    write_raster("a.tif", GRID, crs="EPSG:32633")
    with rasterio.open("a.tif") as raster:
        x, y = raster.xy(0, range(GRID.shape[1]))[0], raster.xy(range(GRID.shape[0]), 0)[1]
    for name, code in (("same.nc", 32633), ("other.nc", 32634)):
        said = pyproj.CRS(code).to_cf()
        said = {
            key: said[key] for key in said if key == "grid_mapping_name" or not isinstance(said[key], str)
        }
        array = xr.DataArray(GRID, {"y": y, "x": x, "crs": ((), 0, said)}, ("y", "x"), name="v")
        array.assign_attrs(grid_mapping="crs").to_netcdf(name)
    assert hot.io.read_inputs(["a.tif", "same.nc"], coordinates="file").solve().value == pytest.approx(0)
    with pytest.raises(hot.InputError, match="different projections"):
        hot.io.read_inputs(["a.tif", "other.nc"], coordinates="file")


def test_a_picture_keeps_the_place_in_its_world_file(distance):
    tifffile.imwrite("a.tif", RNG.integers(0, 255, (6, 8, 3), np.uint8))
    Path("a.tfw").write_text("30\n2\n3\n-20\n5000\n7000\n")
    write_image("b.tif", hot.io.read_image("a.tif"))
    with rasterio.open("a.tif") as first, rasterio.open("b.tif") as second:
        assert second.transform.almost_equals(first.transform) and first.transform.a == 30


@pytest.mark.parametrize("turn", [0, 0.05])
@pytest.mark.parametrize("move", [(30, 40, 0), (0, 30, 40)])
def test_one_slice_has_its_place_in_space(distance, turn, move):
    matrix = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(turn, turn), [5, -7, 9])
    image = nibabel.Nifti1Image(GRID[..., None], matrix)
    image.to_filename("a.nii")
    image.as_reoriented([[1, -1], [0, 1], [2, -1]]).to_filename("b.nii")
    matrix[:3, 3] += move
    nibabel.Nifti1Image(GRID[..., None], matrix).to_filename("moved.nii")
    assert distance("a.nii b.nii")["value"] == 0 == distance("b.nii moved.nii", warns="coordinates")["value"]
    assert distance(f"b.nii moved.nii {distance.advice()}")["distance"] == approx(50, 1e-5)


def test_one_position_in_volumes_that_run_opposite_ways(distance):
    image = nibabel.Nifti1Image(VOLUME, np.eye(4))
    image.to_filename("a.nii")
    image.as_reoriented([[0, -1], [1, -1], [2, -1]]).to_filename("b.nii")
    assert distance("a.nii b.nii --slice k=0", warns="runs another way")["value"] > 0
    assert distance(f"a.nii b.nii {distance.advice()}")["value"] == 0


def test_alpha_among_bands(distance):
    bands = np.stack([GRID] * 3 + [255 * (GRID > 100)]).astype(np.uint8)
    write_raster("a.tif", bands, photometric="minisblack")
    with rasterio.open("a.tif", "r+") as raster:
        raster.colorinterp = [*raster.colorinterp[:3], rasterio.enums.ColorInterp.alpha]
    with rasterio.open("a.tif") as raster:
        assert read_grid("a.tif", select=1).sum() == raster.read(1, masked=True).sum() < GRID.sum()


@pytest.mark.parametrize(
    ("name", "profile"), [("a.tif", {"profile": "BASELINE"}), ("a.png", {"driver": "PNG"})]
)
def test_an_aux_xml_is_read_as_rasterio_reads_it(distance, without, name, profile):
    write_raster(name, GRID.astype("u1"), **profile)
    text = Path(f"{name}.aux.xml").read_text()
    band = '<PAMRasterBand band="1"><Offset>3</Offset><Scale>0.5</Scale></PAMRasterBand></PAMDataset>'
    Path(f"{name}.aux.xml").write_text(text.replace("</PAMDataset>", band))
    write_raster("b.tif", GRID / 2 + 3, left=503_000)
    assert distance(f"{name} b.tif --coordinates file")["distance"] == approx(3000)
    without("rasterio")
    assert distance(f"{name} b.tif", warns="applying that needs rasterio")["value"] > 0


def test_each_ome_series_has_its_own_pixels(distance):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for size in (10, 0.5):
            tiff.write(GRID, metadata={"axes": "YX", "PhysicalSizeX": size, "PhysicalSizeY": size})
    assert read_inputs(["a.ome.tif"], select=2, coordinates="file").geometry["axes"][0][1] == 0.5


def test_imagej_calibration(distance):
    tifffile.imwrite(
        "a.tif", GRID.astype("u2"), imagej=True, metadata={"unit": "um", "cf": 0, "c0": 9, "c1": 2}
    )
    tifffile.imwrite("b.tif", np.uint16(9 + 2 * GRID), imagej=True, metadata={"unit": "um", "xorigin": 3})
    assert distance("a.tif b.tif --coordinates bins", warns="calibration")["value"] > 0
    assert distance(f"a.tif b.tif --coordinates file {distance.advice()}")["distance"] == approx(3)
    assert (read_grid("a.tif", stored_values=True) == GRID).all()


def test_mrc_cell_angles_and_unsigned_bytes(distance):
    for name, corner in (("a.mrc", (0, 0, 0)), ("b.mrc", (0, 1, 1))):
        values = np.zeros((2, 2, 2), np.uint8)
        values[corner] = 200
        with mrcfile.new(name, values.view("i1")) as file:
            file.voxel_size, file.header.cellb = 1, (90, 90, 60)
        content = bytearray(Path(name).read_bytes())
        content[152:160] = np.int32([1146047817, 0]).tobytes()
        Path(name).write_bytes(content)
    assert read_grid("a.mrc").max() == 200
    assert distance("a.mrc b.mrc --coordinates file")["value"] == approx(3)


def test_fits_matrices_and_angles_in_each_spelling(distance):
    turn = {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8}
    degrees = {"CDELT1": 1, "CDELT2": 1, "CUNIT1": "deg", "CUNIT2": "deg"}
    spellings = {
        "old": degrees | {f"PC00{key[2]}00{key[4]}": value for key, value in turn.items()},
        "angle": degrees | {"CROTA2": np.degrees(np.arcsin(0.6))},
        "seconds": turn | {"CDELT1": 3600, "CDELT2": 3600, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
    }
    fits.writeto("a.fits", GRID, fits.Header(degrees | turn))
    for name, cards in spellings.items():
        fits.writeto(f"{name}.fits", GRID, fits.Header(cards))
        assert distance(f"a.fits {name}.fits")["value"] == 0
        assert distance(f"a.fits {name}.fits --coordinates file", warns="flat")["value"] == approx(
            0, abs=1e-12
        )


@pytest.mark.parametrize("code", [2263, 27700, 3035, 3857])
def test_one_projection_in_two_formats(distance, code):
    write_raster("a.tif", GRID, crs=f"EPSG:{code}")
    write_raster("a.asc", GRID, crs=f"EPSG:{code}", driver="AAIGrid")
    assert distance("a.tif a.asc --coordinates file")["value"] == 0


def test_headers_that_look_like_something_else(distance):
    Path("a.asc").write_text("ncols 2\nnrows 1\ncellsize 1\nxllcorner 0\nyllcorner 0\nNODATA_value 9\n7 9\n")
    assert read_grid("a.asc").tolist() == [[7, 0]]
    for header in ("PAR1,PAR2", "GRIB,other"):
        Path("a.csv").write_text(f"{header}\n5,7\n")
        assert read_grid("a.csv").tolist() == [[5, 7]]


def test_the_workspace_of_a_function_handle_is_no_array(distance):
    scipy.io.savemat("a.mat", {"x" * 22: np.ones((1, 40), np.uint8)})
    Path("a.mat").write_bytes(Path("a.mat").read_bytes().replace(b"x" * 22, b"__function_workspace__"))
    distance.refuses("a.mat a.mat", "no arrays")


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [["PC1", "PC2"], ["age"], [f"feature_{k}" for k in range(26)]], ids=len)
def test_named_columns_may_be_points(distance, names, index):
    table = pd.DataFrame(1 + RNG.random((40, len(names))), columns=names)
    table.to_csv("a.csv", index=index)
    (table + 3).to_csv("b.csv", index=index)
    distance("a.csv b.csv", warns="--points")
    assert distance(f"a.csv b.csv {distance.advice()}")["value"] == approx(9 * len(names))
    assert distance("a.csv b.csv --no-points")["unit"] == "bins"


def test_a_list_of_peaks(distance):
    Path("a.txt").write_text("100 5\n200 1\n300 1\n")
    Path("b.txt").write_text("100 1\n200 5\n300 1\n")
    for flags, which in (("", 1), ("--points", 0)):
        distance(f"a.txt b.txt {flags}", warns="its weight")
        assert distance(f"a.txt b.txt --metric cityblock {distance.advice(which)}")["value"] == approx(
            400 / 7
        )


def test_a_guessed_weight_and_a_missing_coordinate(distance):
    Path("a.csv").write_text("x,y,frame\n0,0,1\n0,2,3\n-9999,-9999,1\n")
    Path("b.csv").write_text("x,y,frame\n0,0,1\n")
    assert distance("a.csv b.csv --nodata -9999", warns="frame was read as the weights")["value"] == approx(3)
    for advice, value in ((distance.advice(0), 2), (distance.advice(1), 3)):
        assert distance(f"a.csv b.csv --nodata -9999 {advice}", warns="left out")["value"] == approx(value)
        assert "read as the weights" not in distance.said


def test_a_mass_that_may_be_a_share(distance):
    np.save("a.npy", [[10, 10, 0]])
    np.save("b.npy", [[0, 10, 10]])
    assert distance("a.npy b.npy --mass 0.9", warns="own units")["value"] == 0
    share, meant = distance.advice(0), distance.advice(1)
    assert (
        distance(f"a.npy b.npy {share}")["value"] > 0 == distance(f"a.npy b.npy --mass 0.9 {meant}")["value"]
    )


@pytest.mark.parametrize("masked", [False, True])
def test_colour_keeps_a_rasters_gaps_and_place(distance, masked):
    ramp = np.tile(np.arange(100, 200, dtype=np.uint8), (3, 20, 1))
    ramp[:, 10:] = 0
    for name, values in (("a.tif", ramp), ("b.tif", ramp + 30 * (ramp > 0).astype("u1"))):
        write_raster(name, values, **{"mask": ramp[0] > 0} if masked else {"nodata": 0})
    assert main(shlex.split("color a.tif b.tif -o out.tif")) == 0
    with rasterio.open("a.tif") as before, rasterio.open("out.tif") as after:
        assert (after.crs, after.transform, after.nodata) == (before.crs, before.transform, before.nodata)
        assert (after.dataset_mask() == before.dataset_mask()).all()
        assert after.read(masked=True).mean() == approx(179.5, abs=1)
