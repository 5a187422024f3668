"""`hot distance` poses every problem that the library solves, and draws it."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyArrowPatch
from pytest import approx

from hot.cli import main
from hot.cli.distance import draw_plot
from hot.io import read_inputs


@pytest.fixture(autouse=True)
def files(distance):
    np.save("a.npy", [[1, 0, 0], [0, 0, 0]])
    np.save("b.npy", [[0, 0, 0], [0, 0, 1]])
    np.save("u.npy", [3, 0, 0, 1])
    np.save("v.npy", [0, 2, 0, 0])
    np.save("none.npy", [0, 0, 0, 0])
    np.save("one.npy", [[1]])
    Path("column.txt").write_text("0\n2\n0\n0\n")
    cube = np.zeros((2, 3, 5))
    cube[0, 0, 0] = 1
    np.save("c.npy", cube)
    np.save("d.npy", cube[::-1, ::-1, ::-1])
    Path("p.csv").write_text("x,y,weight\n0,0,3\n9,1,1\n")
    Path("q.csv").write_text("x,y,weight\n3,4,2\n")


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("a.npy b.npy --metric cityblock", 3),
        ("a.npy b.npy --metric euclidean", 5**0.5),
        ("a.npy b.npy --rtol 1e-9", 5),
        ("a.npy b.npy --metric chebyshev", 2),
        ("a.npy b.npy --metric cityblock --power 3", 27),
        ("a.npy b.npy --period none,3", 2),
        ("c.npy d.npy --ndim 3 --metric cityblock --period 5", 4),
        ("u.npy v.npy --mass 2", 2),
        ("u.npy v.npy --penalty 5", 12),
        ("u.npy none.npy --penalty 5", 20),
        ("u.npy column.txt", 1.75),
        ("u.npy column.txt --ndim 1 --spacing 2", 7),
        ("c.npy d.npy", 21),
        ("c.npy d.npy --spacing 3,2,1 --metric cityblock", 11),
        ("a.npy b.npy --target-spacing 3,2", 25),
        ("b.npy one.npy --coordinates bins", 5),
        ("b.npy one.npy --target-origin -2,-2", 25),
        ("p.csv q.csv --mass 2 --metric euclidean", 10),
        ("one.npy one.npy", 0),
    ],
)
def test_each_kind_of_problem(distance, line, value):
    numbers = distance(line)
    assert [numbers[key] for key in ("value", "lower_bound", "upper_bound")] == approx([value] * 3)


def test_options_that_conflict_are_named_as_flags(distance):
    distance.refuses("u.npy v.npy --mass 1 --penalty 1", "--mass", "--penalty")
    distance.refuses("u.npy v.npy --mass 3", "--mass 3.0 is more")
    distance.refuses("a.npy b.npy --metric euclidean --method hot", "--method exact does")
    distance.refuses("a.npy b.npy --spacing 1,2,3", "--spacing", "2 axes")
    distance.refuses("a.npy b.npy --ndim 3", "--ndim")
    distance("a.npy b.npy --tol 1e-3", warns="--tol 0.001 has no effect")
    distance("a.npy b.npy --header yes", warns="--header does not apply")


def test_the_plan_names_bins_and_coordinates(distance):
    numbers = distance("p.csv q.csv --mass 2 --plan plan.csv")
    assert (numbers["moved"], numbers["unmatched"]) == (2, [2, 0])
    ends = {"source_x": 0, "source_y": 0, "target_x": 3, "target_y": 4}
    assert pd.read_csv("plan.csv").to_dict("records") == [
        {"source_point": 0, "target_point": 0, "mass": 2} | ends
    ]
    distance("c.npy d.npy --plan plan.csv")
    assert Path("plan.csv").read_text().splitlines()[1:] == ["0,0,0,1,2,4,1"]


def figure(*paths, **options):
    inputs = read_inputs(paths)
    return draw_plot(inputs.solve(**options), inputs, list(paths))


def arrows(drawn):
    found = drawn.findobj(FancyArrowPatch)
    return sorted((arrow.get_linewidth(), *np.ravel(arrow._posA_posB)) for arrow in found)


def test_arrows_are_as_wide_as_their_mass():
    thin, wide = arrows(figure("p.csv", "q.csv"))
    assert (thin[1:], wide[1:], wide[0] / thin[0]) == ((9, 1, 3, 4), (0, 0, 3, 4), approx(3))
    assert [arrow[1:] for arrow in arrows(figure("a.npy", "b.npy"))] == [(0, 0, 2, 1)]
    assert {arrow[3:] for arrow in arrows(figure("c.npy", "d.npy"))} == {(4, 2), (4, 1), (2, 1)}

    np.save("left.npy", np.pad(np.ones((25, 25)), ((0, 0), (0, 5))))
    np.save("right.npy", np.pad(np.ones((25, 25)), ((0, 0), (5, 0))))
    bundles = np.array(arrows(figure("left.npy", "right.npy")))
    np.testing.assert_allclose(bundles[:, 3:] - bundles[:, 1:3], [[5, 0]] * 400, atol=1e-9)


@pytest.mark.parametrize(
    ("paths", "mass", "said"),
    [
        (("u.npy", "v.npy"), 1.5, ["unmatched: 2.5", "unmatched: 0.5"]),
        (("p.csv", "q.csv"), 1, ["source: 3", "target: 1"]),
        (("c.npy", "d.npy"), 0, ["source: 1", "target: 1"]),
    ],
)
def test_unmatched_mass_is_drawn(paths, mass, said):
    drawn = figure(*paths, mass=mass)
    drawn.savefig(io.BytesIO(), format="raw", dpi=20)
    legends = [panel.get_legend() for panel in drawn.axes if panel.get_legend()]
    assert [text.get_text() for legend in legends for text in legend.get_texts()] == said


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_legacy_console(monkeypatch, encoding):
    Path("漢.csv").write_text("x (光年),y (光年)\n3,4\n", encoding="utf-8")
    for line, status in (("漢.csv 漢.csv", 0), ("漢.csv 字.csv", 2), ("--help", 0)):
        console = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", console)
        monkeypatch.setattr(sys, "stderr", console)
        assert main(["distance", *line.split()]) == status


def test_the_sphere_and_the_cosine(distance, capsys):
    Path("pole.csv").write_text("lon,lat\n170,90\n")
    Path("equator.csv").write_text("lat,lon\n0,-100\n")
    found = distance("pole.csv equator.csv --metric great_circle --power 2")
    assert (found["distance"], found["unit"]) == (approx(np.pi / 2 * 6371.0088), "km")
    assert main(["distance", "pole.csv", "equator.csv", "--metric", "great_circle", "--plot", "map.png"]) == 0
    assert "10007.557" in capsys.readouterr().out and Path("map.png").exists()
    distance("pole.csv equator.csv", warns="great_circle")
    Path("east.csv").write_text("x,y\n5,0\n")
    assert distance("east.csv q.csv --metric cosine")["value"] == approx(0.4)
    distance.refuses("p.csv q.csv --metric cosine", "zero vector")
    distance.refuses("a.npy b.npy --metric manhattan", "did you mean 'cityblock'")
    distance.refuses("a.npy b.npy --power 3", "power", "euclidean")
