"""`hot barycenter`, and what `hot morph` and `hot color` draw."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

import hot
from hot.cli import main

CAT, COFFEE = data.chelsea()[:300:15, :450:15], data.coffee()[::20, ::20]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside two photographs, three rows with one point each, and two such volumes."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(CAT).save("cat.png")
    Image.fromarray(COFFEE).save("coffee.png")
    for name, place in (("a", 0), ("b", 4), ("c", 8)):
        np.savetxt(f"{name}.csv", np.eye(9)[[place]], delimiter=",")
    for name, corner in (("near", 0), ("far", -1)):
        np.save(name, np.eye(125)[corner].reshape(5, 5, 5))

    def run(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else out

    return run


def picture(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize(
    ("output", "load"),
    [
        ("out.npy", np.load),
        ("out.tif", tifffile.imread),
        ("out.csv", lambda path: np.loadtxt(path, delimiter=",", ndmin=2)),
        ("out.png", lambda path: picture(path) / 255),
    ],
)
def test_a_barycenter_is_written_with_its_bounds(run, output, load):
    numbers = json.loads(run(f"barycenter a.csv b.csv c.csv --weights 2,1 1 --spacing 2 --json -o {output}"))
    np.testing.assert_allclose(load(output), np.eye(9)[[3]], atol=1e-12)
    value = 4 * (2 * 3**2 + 1**2 + 5**2) / 4
    assert [numbers[key] for key in ("value", "lower_bound", "upper_bound")] == pytest.approx([value] * 3)


def test_volumes_have_barycenters_and_morphs(run):
    assert "on 5x5x5 bins" in run("barycenter near.npy far.npy --ndim 3 -o mean.npy")
    assert np.load("mean.npy")[2, 2, 2] == pytest.approx(1)
    run("morph near.npy far.npy --ndim 3 --frames 5 -o stack.tif")
    np.testing.assert_allclose(np.einsum("iiii->i", tifffile.imread("stack.tif")), 1)


def test_a_morph_has_no_mesh(run):
    for name, margin in (("small", 15), ("large", 3)):
        Image.fromarray(np.pad(np.full((40 - 2 * margin,) * 2, 255, np.uint8), margin)).save(f"{name}.png")
    run("morph small.png large.png --frames 3 -o frames")
    assert picture("frames/frame_0001.png")[10:30, 10:30].min() > 0.97 * 255


@pytest.mark.parametrize("flags", ["", "--invert"])
def test_a_colour_morph_runs_from_one_picture_to_the_other(run, flags):
    run(f"morph cat.png coffee.png --color --frames 3 -o frames {flags}")
    first, middle, last = map(picture, sorted(Path("frames").iterdir()))
    np.testing.assert_array_equal([first, last], [CAT, COFFEE])
    np.testing.assert_allclose(middle.mean(axis=(0, 1)), np.mean([CAT, COFFEE], axis=(0, 1, 2)), rtol=0.03)
    run(f"morph cat.png coffee.png --color --res 10x15 --zoom 2 --frames 2 -o small.gif {flags}")
    with Image.open("small.gif") as gif:
        np.testing.assert_allclose(
            np.asarray(gif.convert("RGB"))[0, 0], CAT[:2, :2].mean(axis=(0, 1)), atol=1
        )


def test_the_colour_flags_reach_the_library(run):
    run("color cat.png coffee.png --mode joint --keep-lightness --bins 12 -o out.png")
    expected = hot.transfer_color(CAT, COFFEE, "joint", keep_lightness=True, bins=12)
    np.testing.assert_array_equal(picture("out.png"), expected)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("barycenter a.csv b.csv --weights 1 -o out.npy", 2, "one number for each of the 2"),
        ("barycenter a.csv b.csv --weights 1 -1 -o out.npy", 2, "weights has negative"),
        ("barycenter a.csv cat.png -o out.npy", 2, "cat.png"),
        ("barycenter a.csv b.csv -o b.csv", 2, "one of the inputs"),
        ("barycenter near.npy far.npy --ndim 3 -o out.png", 2, "volume"),
        ("barycenter cat.png coffee.png --rtol 1e-9 --max-iter 1 -o out.npy", 3, "max"),
        ("morph near.npy far.npy --ndim 3 -o out.gif", 2, "stack"),
        ("morph a.csv b.csv --color -o out.gif", 2, "--color needs two images"),
        ("morph cat.png coffee.png --color -o out.npy", 2, "--color"),
    ],
)
def test_a_failure_names_its_cause_and_writes_nothing(run, line, status, cause):
    assert cause in run(line, status)
    assert not list(Path().glob("out*"))
