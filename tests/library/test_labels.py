import numpy as np
import ot
import pandas as pd
import pytest
import torch
import xarray as xr
from full_lp import bin_points

import hot

pytestmark = pytest.mark.filterwarnings("error::hot.InputWarning")

RNG = np.random.default_rng(0)
Y, X = np.array([0.0, 1, 3, 7]), np.arange(5) * 0.1


def field(y=Y, x=X, names=("y", "x"), unit=None):
    array = xr.DataArray(RNG.random((len(y), len(x))), dict(zip(names, (y, x), strict=True)), names)
    for name in names if unit else ():
        array[name].attrs["units"] = unit
    return array


def by_pot(a, b, metric="sqeuclidean"):
    points = [bin_points([one.y.values, one.x.values]) for one in (a, b)]
    masses = [(one / one.sum()).transpose("y", "x").values.ravel() for one in (a, b)]
    return pytest.approx(ot.emd2(*masses, ot.dist(*points, metric)), rel=1e-9)


A, B = field(), field()
REORDERED = {
    "reversed": lambda one: one[::-1],
    "transposed": lambda one: one.T,
    "shuffled": lambda one: one[[2, 0, 3, 1], ::-1].T,
    "float32": lambda one: one.assign_coords(x=one.x.astype("f4"))[:, ::-1],
    "frame": lambda one: one.to_pandas().T.iloc[::-1],
    "nameless": lambda one: one.to_pandas().rename_axis(index=None, columns=None).T,
    "text header": lambda one: one.to_pandas().rename(columns=str).iloc[:, ::-1],
}


@pytest.mark.parametrize("reorder", REORDERED.values(), ids=REORDERED)
def test_the_order_of_labels_changes_nothing(reorder):
    in_bins = pytest.approx(hot.solve_grid(A.values, B.values).value)
    assert hot.solve_grid(A, reorder(A)).value == 0
    assert hot.solve_grid(A, reorder(B)).value == in_bins == hot.solve_grid(reorder(A), B).value
    assert hot.solve_grid(A, reorder(B), axes="labels").value == by_pot(A, B)
    assert hot.solve_grid(A, reorder(B), axes=(Y, X)).value == by_pot(A, B)
    assert hot.pairwise([A, reorder(B)])[0, 1] == in_bins
    assert hot.paired([A, B], reorder(B), axes="labels").tolist() == [by_pot(A, B), 0]


def test_words_and_other_names_for_a_dimension():
    table = pd.DataFrame(A.values, list("abcd"), list("vwxyz"))
    assert hot.solve_grid(table, table.loc[list("cabd")].T).value == 0
    open_ended = pd.cut(pd.Series([1, 5, 7]), [0, 2, np.inf]).value_counts()
    assert hot.solve_grid(open_ended, open_ended[::-1]).value == 0
    short, long = A.rename(y="lat", x="lon"), A.rename(y="latitude", x="longitude")
    assert hot.solve_grid(short, long.T).value == 0
    with pytest.warns(hot.InputWarning, match="matched by position"):
        hot.solve_grid(A, A.rename(y="u", x="v"))


def test_frames_that_only_count_are_arrays():
    square = RNG.random((3, 3))
    expected = hot.solve_grid(square, square.T).value
    assert hot.solve_grid(pd.DataFrame(square), pd.DataFrame(square).T).value == expected > 0


def test_crosstabs_of_moved_points():
    x, y = RNG.integers(0, 4, (2, 60))
    before, after = pd.crosstab(x, y), pd.crosstab(x + 3, y + 4)
    for call in (
        lambda **kw: hot.solve_grid(before, after, **kw).value,
        lambda **kw: hot.pairwise([before, after, after], **kw)[0, 1],
    ):
        with pytest.warns(hot.InputWarning, match='axes="labels"') as caught:
            assert call() == 0
        assert len(caught) == 1 and call(axes="labels") == pytest.approx(25)


@pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock", "euclidean"])
def test_grids_of_other_extents(metric):
    other, third = field([9.0, 4, 2], np.arange(6.0)).T, field([1.0, 2], [5.0, 3, 4])
    with pytest.raises(hot.InputError, match='one shape.*axes="labels"'):
        hot.solve_grid(A, other)
    assert hot.solve_grid(A, other, axes="labels", metric=metric).value == by_pot(A, other, metric)
    matrix = hot.pairwise([A, other, third], axes="labels", metric=metric)
    assert matrix[2].tolist() == [by_pot(third, A, metric), by_pot(third, other, metric), 0]


def test_series_intervals_and_volumes():
    counts = [pd.Series([5, 5, 1, 9, 9, 9]).add(shift).value_counts() for shift in (0, 2)]
    assert hot.solve_grid(*counts, axes="labels").distance == pytest.approx(2)
    binned = [pd.cut(pd.Series([value]), [0, 2, 10]).value_counts() for value in (1, 7)]
    assert hot.solve_grid(*binned, axes="labels").distance == 5
    volume = A.expand_dims(z=[0.0])
    assert hot.solve_grid(volume, volume.assign_coords(z=[2.0]).T, axes="labels").value == pytest.approx(4)


def test_an_input_without_labels_shares_those_of_the_other():
    guess = torch.tensor(A.values, requires_grad=True)
    value = hot.solve_grid(guess, B, axes="labels").value
    assert value.item() == by_pot(A, B) and torch.autograd.grad(value, guess)[0].shape == A.shape
    assert hot.paired(guess, B, axes="labels").item() == by_pot(A, B)


def test_units(tmp_path):
    in_km, in_m = field(unit="km"), field(Y * 1000 + 3000, X * 1000, unit="metres")
    result = hot.solve_grid(in_km, in_m.copy(data=in_km.values), axes="labels")
    assert (result.distance, result.unit) == (pytest.approx(3), "km")
    result.save(tmp_path / "result.npz")
    assert hot.load(tmp_path / "result.npz").unit == "km"
    with pytest.warns(hot.InputWarning, match='axes="labels"'):
        assert hot.solve_grid(in_km, field(unit="m")).unit is None


def test_degrees_are_flat():
    globe = field(names=("lat", "lon"))
    with pytest.warns(hot.InputWarning, match="treated as flat") as caught:
        assert hot.solve_grid(globe, globe, axes="labels").unit == "degree"
        hot.pairwise([globe] * 3, axes="labels")
    assert len(caught) == 2
    with pytest.raises(hot.InputError, match="in degree but those of b are in m"):
        hot.solve_grid(globe, field(unit="m"), axes="labels")


def test_projections():
    one, other = A.assign_attrs(crs="EPSG:32633"), A.assign_attrs(crs="EPSG:3857")
    with pytest.raises(hot.InputError, match="different projections"):
        hot.solve_grid(one, other, axes="labels")
    with pytest.warns(hot.InputWarning, match="different projections"):
        hot.solve_grid(one, other)
    assert hot.solve_grid(one, A, axes="labels").value == 0


def test_stacks_pair_up_by_name_and_label():
    series = xr.concat([A, B, field()], pd.Index(pd.date_range("2020", periods=3), name="time"))
    assert not hot.paired(series, series[::-1].transpose("x", "time", "y")).any()
    expected = hot.pairwise(series.values)
    np.testing.assert_allclose(hot.paired(series[:-1], series[1:]), expected.diagonal(1))
    np.testing.assert_allclose(hot.paired(series, series.rename(time="member")), expected)
    np.testing.assert_allclose(hot.pairwise(series, series[:, ::-1].T), expected)
    with pytest.warns(hot.InputWarning, match="transpose it"):
        hot.pairwise(series.transpose("y", "x", "time"), ndim=2)


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (A.values, B.values, {}, "needs a pandas or xarray input"),
        (A, B, {"spacing": 2}, "or spacing, not both"),
        (A, B, {"target_axes": (Y, X)}, "or target_axes, not both"),
        (A, B, {"axes": "file"}, "or 'labels'"),
        (A, B.drop_vars("x"), {}, "a coordinate for b along 'x'"),
        (A, B.assign_coords(y=list("abcd")), {}, "labels such as 'a'"),
        (A, B.assign_coords(y=pd.date_range("2020", periods=4)), {}, "labels such as '2020-01-01"),
        (A, B.assign_coords(y=[1, 1, 2, 3]), {}, "do not repeat"),
        (A, B.values[1:, 1:], {}, "b has no labels"),
        (A[[1, 0, 2, 3]], B.values, {}, "sort both"),
        (A.to_dataset(name="rain"), B, {}, r"a\['rain'\]"),
    ],
)
def test_bad_labels(a, b, options, message):
    with pytest.raises(hot.InputError, match=message):
        hot.solve_grid(a, b, **{"axes": "labels"} | options)


def test_columns_of_points_in_another_order():
    x = pd.DataFrame(RNG.random((30, 3)), columns=["age", "height", "weight"])
    y = (x + [3, 4, 0])[["weight", "age", "height"]]
    assert hot.solve_points(x, y).distance == pytest.approx(5)
    assert hot.solve_points(x, y.rename(columns={"age": "Age"})).distance == pytest.approx(5)
    with pytest.warns(hot.InputWarning, match="share only some names"):
        assert hot.solve_points(x, x.set_axis(["height", "weight", "next"], axis=1)).value == 0
    assert hot.pairwise_points([x, y])[0, 1] == pytest.approx(25) == hot.paired_points([x], y)[0]
    first, second = (xr.DataArray(one, dims=("point", "feature")) for one in (x, y))
    assert hot.solve_points(first, second.T).distance == pytest.approx(5)
    weights = pd.Series(RNG.random(30))
    assert hot.solve_points(x, x, weights, weights[::-1]).value == 0
    assert hot.paired_points([x], [x], [weights], [weights[::-1]]) == 0


def test_warnings_about_points():
    places = pd.DataFrame(RNG.random((30, 2)), columns=["lon", "lat"])
    with pytest.warns(hot.InputWarning, match="treated as flat"):
        assert hot.solve_points(places, places[["lat", "lon"]]).value == 0
    with pytest.warns(hot.InputWarning, match="hot.solve_points"):
        hot.solve_grid(places, places)
    clouds = xr.DataArray(RNG.random((2, 4, 2)), {"time": [0, 1]}, ("time", "point", "xy"))
    with pytest.warns(hot.InputWarning, match="paired by position"):
        hot.paired_points(clouds, clouds[::-1])
