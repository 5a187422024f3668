import re

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from scipy import sparse

import hot

pytestmark = pytest.mark.filterwarnings("error::hot.InputWarning")


def with_gap(mark, dtype=float):
    return np.array([[1, 0, 0, 0, mark]], dtype), np.array([[0, 0, 0, 1, mark]], dtype)


def decoded(values):
    field = xr.DataArray(np.where(values > 1, np.nan, values))
    field.encoding["_FillValue"] = 1e20
    return field


def masked(values):
    return np.ma.masked_greater(values, 1)


DECLARED = {
    "masked": masked,
    "rows": lambda values: list(masked(values)),
    "cells": lambda values: [list(row) for row in masked(values)],
    "nullable": lambda values: pd.DataFrame(values).astype("Float64").mask(values > 1),
    "objects": lambda values: pd.DataFrame(np.where(values > 1, pd.NA, values)),
    "fill value": lambda values: xr.DataArray(values, attrs={"_FillValue": 1e20}),
    "decoded": decoded,
}


@pytest.mark.parametrize("declare", DECLARED.values(), ids=DECLARED)
def test_a_declared_gap_holds_no_mass(declare):
    a, b = map(declare, with_gap(1e20))
    assert hot.solve_grid(a, b).value == 9
    assert hot.paired([a, b], b).tolist() == [9, 0]
    assert hot.pairwise([a, b])[0, 1] == 9


def test_a_netcdf_variable_keeps_its_mask():
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset("memory", "w", diskless=True) as file:
        file.createDimension("y", 1), file.createDimension("x", 5)
        for name, values in zip("ab", with_gap(1e20), strict=True):
            file.createVariable(name, "f8", ("y", "x"), fill_value=1e20)[:] = values
        assert hot.solve_grid(file["a"], file["b"]).value == 9


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, torch.tensor, pd.DataFrame])
@pytest.mark.parametrize(
    ("mark", "dtype"), [(np.nan, "f8"), (-9999, "i2"), (-9999.9, "f4"), (-3.4028235e38, "f4"), (np.inf, "f8")]
)
def test_following_the_error_about_an_undeclared_gap(mark, dtype, form):
    a, b = map(form, with_gap(mark, dtype))
    for call in (lambda **kw: hot.solve_grid(a, b, **kw).value, lambda **kw: hot.paired([a], [b], **kw)[0]):
        with pytest.raises(hot.InputError, match=r"at \(0, 4\).*nodata=") as caught:
            call()
        assert call(nodata=eval(re.search("nodata=(.*)", str(caught.value))[1])) == 9


def test_several_marks_and_noise():
    a, b = [1, 0, np.nan, -9999], [0, 1, np.nan, -9999]
    with pytest.raises(hot.InputError, match=r"nodata=\[np.nan, -9999\]"):
        hot.solve_grid(a, b, nodata=np.nan)
    assert hot.solve_grid(a, b, nodata=[np.nan, -9999]).value == 1
    with pytest.raises(hot.InputError, match=r"negative mass -2 at \(2,\)$"):
        hot.solve_grid([1, -0.01, -2], [1, 1, 1])
    with pytest.raises(hot.InputError, match="nodata must be a number"):
        hot.solve_grid([1], [1], nodata="nan")


def test_inputs_are_not_changed():
    a, b = with_gap(255, np.uint8)
    assert hot.solve_grid(a, sparse.coo_array(b), nodata=255).value == 9 and a[0, 4] == 255


@pytest.mark.parametrize(
    "call", [hot.solve_grid, lambda a, b: hot.paired([a] * 3, b), lambda a, b: hot.pairwise([a, a, b, b])]
)
def test_gaps_that_differ_warn_once(call):
    with pytest.warns(hot.InputWarning, match="gaps differ") as caught:
        call(masked([[1, 0, 9]]), masked([[9, 1, 0]]))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_gap_has_no_gradient():
    a = torch.tensor([[1, 2, 0, 0, np.nan]], requires_grad=True)
    b = with_gap(np.nan)[1]
    for value in (hot.solve_grid(a, b, nodata=np.nan).value, hot.paired(a, b, nodata=np.nan)):
        # The value is (9·a₀ + 4·a₁ + a₂) / Σa.
        np.testing.assert_allclose(torch.autograd.grad(value, a)[0], [[10 / 9, -5 / 9, -14 / 9, -17 / 9, 0]])


def test_missing_points_keep_their_rows():
    x, y = np.array([[np.nan, 7], [0, 0]]), [[3, 4]]
    with pytest.raises(hot.InputError, match="nodata=np.nan"):
        hot.solve_points(x, y)
    for result in (
        hot.solve_points(x, y, nodata=np.nan),
        hot.solve_points(np.ma.masked_invalid(x), y),
        hot.solve_points(np.nan_to_num(x), y, masked([9, 1])),
        hot.solve_points(np.nan_to_num(x), y, [-9999, 1], nodata=-9999),
    ):
        assert result.distance == 5 and result.sparse_plan.toarray().tolist() == [[0], [1]]
    with pytest.warns(hot.InputWarning, match="coordinate that is missing or equals nodata"):
        assert hot.solve_points([[255, 1], [0, 0]], y, [1, 1], nodata=255).distance == 5


def test_clouds_padded_with_nan():
    xs = torch.tensor([[[0, 0], [np.nan, np.nan]], [[3, 0], [3, 8]]], requires_grad=True)
    values = hot.paired_points(xs, [[3, 4]], nodata=np.nan)
    values.sum().backward()
    assert values.tolist() == [25, 16] and xs.grad.tolist() == [[[-6, -8], [0, 0]], [[0, -4], [0, 4]]]


def test_masked_axes_are_refused():
    with pytest.raises(hot.InputError, match="masked entries"):
        hot.solve_grid([1, 0], [0, 1], axes=[0, np.ma.masked])
