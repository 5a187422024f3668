"""How results show themselves. The arrows' geometry is tested with the command, which shares the code."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
import xarray as xr
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import coo_array

import hot

RNG = np.random.default_rng(0)
A, B = RNG.random((2, 6, 8))


def storm(north, east):
    coordinates = {"lon": np.arange(-170, 180, 40), "lat": np.arange(-40, 50, 20)}
    return xr.DataArray(np.outer(coordinates["lon"] == east, coordinates["lat"] == north), coordinates)


def huge(i, j):
    return coo_array(([1.0, 2.0], ([i, i + 5], [j, j])), shape=(50_000, 50_000))


RESULTS = {
    "square": (lambda: hot.solve_grid(A[:, :6], B[:, :6]), 3),
    "wide, with a penalty": (lambda: hot.solve_grid(A[:2], B[:2], penalty=0.4), 4),
    "tall": (lambda: hot.solve_grid(A, B, spacing=(50, 1)), 3),
    "line": (lambda: hot.solve_grid(A[0], B[0], mass=1), 3),
    "volume": (lambda: hot.solve_grid(A.reshape(2, 4, 6), B.reshape(2, 4, 6), ndim=3), 9),
    "clouds in 8D": (lambda: hot.solve_points(A, B), 9),
    "an empty cloud": (lambda: hot.solve_points(A[:, :2], np.zeros((0, 2)), penalty=1), 4),
    "one point": (lambda: hot.solve_points([[1, 2]], [[1, 2]]), 3),
    "sparse": (lambda: hot.solve_grid(huge(0, 0), huge(30, 40), mass=2), 4),
    "matrix": (lambda: hot.solve_matrix(A), 1),
    "tensors": (lambda: hot.solve_grid(torch.tensor(A, requires_grad=True), B), 3),
    "barycenter of many": (lambda: hot.barycenter(A, ndim=1), 5),
    "barycenter of tensors": (lambda: hot.barycenter(torch.tensor(np.array([A, B]))), 3),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RESULTS)
def test_every_kind_of_result_is_drawn_with_all_its_labels(name):
    solve, panels = RESULTS[name]
    result = solve()
    figure = result.plot()
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert len(figure.axes) == panels and figure is plt.gcf() and "status=" in repr(result)
    assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def test_the_third_panel_is_no_negative():
    figure = hot.solve_grid(A, A).plot()
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, 0]
    for panel in figure.axes[::2]:
        across, up = panel.transData.transform(np.indices(A.shape).reshape(2, -1).T[:, ::-1]).astype(int).T
        assert np.corrcoef(pixels[up, across], A.ravel())[0, 1] > 0.99 and panel.yaxis_inverted()


def test_it_draws_into_given_axes():
    result = hot.solve_grid([[1, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 1]])
    figure, panels = plt.subplots(2, 3)
    assert result.plot(panels[0], titles=("before", "after")) is result.plot(ax=panels[1, 0]) is figure
    assert [len(panel.findobj(FancyArrowPatch)) for panel in panels.flat] == [0, 0, 1, 1, 0, 0]
    assert panels[0, 1].get_title() == "after" and len(plt.get_fignums()) == 1
    assert hot.solve_grid([1, 0], [0, 1]).plot(panels[1, 1]) is hot.barycenter([A, B]).plot(panels[1, 2])
    assert panels[1, 1].get_xlim()[1] >= 1 and panels[1, 2].get_title() == "barycenter"
    with pytest.raises(hot.InputError, match=r"plt.subplots\(1, 3\), but it holds 6"):
        result.plot(panels)


@pytest.mark.filterwarnings("ignore:the coordinates are degrees")
@pytest.mark.parametrize(("options", "label"), [({"metric": "great_circle"}, "latitude"), ({}, "lat")])
def test_a_map_has_north_at_the_top(options, label):
    panel = hot.solve_grid(storm(20, 30), storm(0, 70), axes="labels", **options).plot().axes[0]
    assert panel.get_ylabel() == f"{label} (degree)" and not panel.yaxis_inverted()


def test_the_repr_and_the_plans_other_name():
    result = hot.solve_points([[0, 0]], [[3, 4]])
    assert repr(result) == (
        "Result(distance=5, metric='sqeuclidean', value=25, lower_bound=25, upper_bound=25, "
        "status='optimal', method='exact')"
    )
    assert result.plan is result.sparse_plan
