"""A table of points as people save it is read as points, or says which flag would make it so."""

from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from pytest import approx
from rasters import write_raster

from hot.io import read_inputs

RNG = np.random.default_rng(2)
X, Y = RNG.normal(10, 3, (7, 3)).round(2), RNG.normal(12, 3, (9, 3)).round(2)
A, B = RNG.integers(2, 9, 7), RNG.integers(2, 9, 9)


def exact(dimension, weighted):
    a, b = (A / A.sum(), B / B.sum()) if weighted else ([], [])
    return ot.emd2(a, b, ot.dist(X[:, :dimension], Y[:, :dimension]))


def frames(names):
    """Both tables. A name is given to the coordinates in order, but for the last, which is the weight's."""
    *coordinates, weight = names
    for points, weights in ((X, A), (Y, B)):
        yield pd.DataFrame(
            dict(zip(coordinates, points.T, strict=False)) | ({weight: weights} if weight else {})
        )


def save(names, write=lambda frame, path: frame.to_csv(path, index=False), suffix=".csv"):
    for name, frame in zip("ab", frames(names), strict=True):
        write(frame, name + suffix)


@pytest.mark.parametrize(
    "header",
    [
        "x,",
        "x,weight",
        "position,count",
        "x,y,",
        "x,y,weight",
        "X,Y,Mass",
        "row,col,value",
        "i,j,v",
        "easting,northing,rainfall",
        "Position X (µm),Position Y (µm),Intensity",
        "centroid-0,centroid-1,area",
        "x,y,z,",
        "x_mm,y_mm,z_mm,w",
    ],
)
def test_a_header_says_points(distance, header):
    names = header.split(",")
    save(names)
    numbers = distance("a.csv b.csv")
    assert numbers["value"] == approx(exact(len(names) - 1, bool(names[-1])))
    assert (numbers["dimension"], numbers["shape"], numbers["target_shape"]) == (len(names) - 1, [7], [9])


def titled(frame, path):
    Path(path).write_text("Survey of May\nExposure,20\n\n" + frame.to_csv(index=False))


WRITERS = {
    "index": lambda frame, path: frame.to_csv(path),
    "German": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "other order": lambda frame, path: frame.iloc[:, :: 1 if path == "a.csv" else -1].to_csv(path),
    "names": lambda frame, path: frame.assign(site="Old Town", id=frame.index + 7, note="").to_csv(path),
    "savetxt": lambda frame, path: np.savetxt(path, frame, header="x y weight"),
    "savetxt commas": lambda frame, path: np.savetxt(path, frame, header="x,y,weight", delimiter=","),
    "R write.table": lambda frame, path: frame.to_csv(path, sep=" ", index_label=False),
    "title": titled,
}


@pytest.mark.parametrize("form", WRITERS)
def test_saved_forms_are_the_same_points(distance, form):
    save(["x", "y", "weight"], WRITERS[form])
    assert distance("a.csv b.csv")["value"] == approx(exact(2, True))


def test_a_sheet_of_degrees(distance):
    save(["lon", "lat", "value"], lambda frame, path: frame.to_excel(path), ".xlsx")
    numbers = distance("a.xlsx b.xlsx", warns="treated as flat")
    assert (numbers["value"], numbers["unit"]) == (approx(exact(2, True)), "degree")


@pytest.mark.parametrize("shift", [0, -12])
def test_without_a_header_the_message_names_points(distance, shift):
    rows = np.column_stack([X[:, :2] + shift, A])
    np.savetxt("a.csv", rows, delimiter=",")
    np.savetxt("b.csv", rows + [3, 4, 0], delimiter=",")
    np.savetxt("longer.csv", np.tile(rows + [3, 4, 0], (2, 1)), delimiter=",")
    for other in ("b.csv", "longer.csv"):
        if other == "b.csv" and not shift:
            distance(f"a.csv {other}", warns="--points")
        else:
            distance.refuses(f"a.csv {other}")
        assert distance.advice() == "--points"
        assert distance(f"a.csv {other} --points", warns="--weight-column none")["distance"] == approx(5)
    if not shift:
        assert distance("a.csv b.csv --no-points")["shape"] == [7, 3]


@pytest.mark.parametrize("suffix", [".txt", ".npy"])
def test_columns_without_names(distance, suffix):
    write = np.savetxt if suffix == ".txt" else np.save
    both = f"a{suffix} b{suffix}"
    for names in (["x", ""], ["x", "y", ""], ["x", "y", "z", "w"]):
        save(names, lambda frame, path: write(path, frame), suffix)
        assert distance(f"{both} --points")["value"] == approx(exact(len(names) - 1, bool(names[-1])))
    assert distance(f"{both} --columns 1,2 --weight-column 4")["value"] == approx(exact(2, True))
    save(["x", "y", "z", ""], lambda frame, path: write(path, frame), suffix)
    distance(f"{both} --points", warns="column 3 was read as the weights")
    assert distance(f"{both} --points {distance.advice()}")["value"] == approx(exact(3, False))


def test_doubtful_columns_are_named(distance):
    save(["x", "y", "rain"], lambda frame, path: frame.assign(snow=1.5).to_csv(path))
    distance.refuses("a.csv b.csv", "rain,snow")
    first, none = distance.advice(0), distance.advice(1)
    assert distance(f"a.csv b.csv {first}")["value"] == approx(exact(2, True))
    assert distance(f"a.csv b.csv {none}")["value"] == approx(exact(2, False))
    distance.refuses("a.csv b.csv --weight-column hail", "it has", "rain, snow")

    save(["x", "y", ""], lambda frame, path: frame.assign(lon=1.0, lat=2.0).to_csv(path))
    distance.refuses("a.csv b.csv", "x,y,lon,lat")
    assert distance(f"a.csv b.csv {distance.advice()} --weight-column none")["value"] == approx(
        exact(2, False)
    )

    save(["x", "y", "depth", "weight"])
    assert distance("a.csv b.csv", warns="depth was not used")["value"] == approx(exact(2, True))
    assert distance("a.csv b.csv --columns x,y,depth")["value"] == approx(exact(3, True))


def test_words_are_no_coordinates(distance):
    Path("a.csv").write_text("date,count\n2024-05-01,7\n2024-05-02,0\n2024-05-03,0\n")
    Path("b.csv").write_text("date,count\n2024-05-01,0\n2024-05-02,0\n2024-05-03,4\n")
    assert distance("a.csv b.csv")["distance"] == approx(2)
    Path("plate.csv").write_text("row,col,value\nA,1,5\nB,2,7\n")
    distance.refuses("plate.csv plate.csv", "column row holds no numbers")


def test_stations_in_netcdf(distance):
    save(
        ["x", "y", "rain"],
        lambda frame, path: frame.to_xarray().set_coords(["x", "y"]).to_netcdf(path),
        ".nc",
    )
    assert distance("a.nc b.nc")["value"] == approx(exact(2, True))


def test_missing_cells(distance):
    Path("b.csv").write_text("x,y\n3,4\n")
    for rows, warns in (("0,0,2\n9,9,\n", None), ("0,0,2\n9,9,-9999\n", None), ("0,0,2\n,9,1\n", "left out")):
        Path("a.csv").write_text("x,y,weight\n" + rows)
        distance.refuses("a.csv b.csv", "line 3")
        assert distance(f"a.csv b.csv {distance.advice()}", warns)["distance"] == approx(5)
    Path("a.csv").write_text("x,y,weight\n0,0,2\n9,9")
    distance.refuses("a.csv b.csv --nodata nan", "truncated")
    Path("a.csv").write_text("site,x,y,weight\n-,m,m,kg\nnorth,0,0,2\nsouth,1,1,2\nTotal,1,1,4\n")
    distance.refuses("a.csv b.csv", "line 5 holds totals")


def test_a_long_table_is_the_grid_that_it_fills(distance):
    grid = RNG.integers(1, 9, (3, 4))
    np.save("grid.npy", grid)
    write_raster("map.tif", grid, left=0, top=90)
    row, column = np.indices(grid.shape).reshape(2, -1)
    table = pd.DataFrame({"x": 15 + 30 * column, "y": 75 - 30 * row, "value": grid.ravel()})
    table.to_csv("a.csv", index=False)
    (table + [3, 4, 0]).to_csv("b.csv", index=False)
    numbers = distance("a.csv b.csv")
    assert (numbers["distance"], numbers["shape"]) == (approx(5), [3, 4])
    assert distance("a.csv b.csv --coordinates bins")["value"] == 0
    assert distance("map.tif b.csv")["distance"] == approx(5)

    table.rename(columns={"value": "z"}).to_csv("xyz.csv", index=False)
    distance("xyz.csv xyz.csv", warns="points in 3D")
    assert distance(f"xyz.csv map.tif {distance.advice()}")["value"] == 0

    entries = pd.DataFrame({"row": row, "col": column, "value": grid.ravel()})
    entries.to_csv("entries.csv")
    assert distance("entries.csv grid.npy")["value"] == 0
    np.save("corner.npy", np.pad(grid, ((0, 5), (0, 5))))
    assert distance("corner.npy entries.csv")["value"] == 0


def test_points_against_a_grid(distance):
    np.save("a.npy", [[0, 7, 0], [0, 0, 0]])
    np.save("line.npy", [0, 7, 0])
    write_raster("a.tif", [[0, 7, 0], [0, 0, 0]], left=0, top=30)
    Path("near.csv").write_text("x,y\n4,4\n")
    Path("map.csv").write_text("x,y\n48,19\n")
    Path("line.csv").write_text("x\n6\n")
    assert distance("a.npy near.csv", warns="x counts its columns")["distance"] == approx(5)
    assert distance("line.csv line.npy", warns="x counts its columns")["distance"] == approx(5)
    assert distance("map.csv a.tif")["distance"] == approx(5)
    distance.refuses("near.csv line.csv", "points in 2D", "points in 1D")
    distance.refuses("near.csv map.csv --spacing 2", "--spacing")
    distance.refuses("a.tif a.tif --points", "does not apply")


def test_scattered_points_are_counted_into_a_grid(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,weight\n0,0,1\n0.2,0.1,2\n8,1.9,4\n")
    (tmp_path / "b.csv").write_text("y,x\n2,4.1\n0,0\n")
    inputs = read_inputs([tmp_path / "a.csv", tmp_path / "b.csv"], (2, 3), grids=True)
    assert [masses.tolist() for masses in inputs.masses] == [[[3, 0, 0], [0, 0, 4]], [[1, 0, 0], [0, 1, 0]]]
    assert [axis.tolist() for axis in inputs.geometry["axes"]] == [[0, 2], [0, 4, 8]]
