"""The full linear programme, from a test's own costs and masses, and the checks of a result against it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog


def bin_points(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def plan_masses(a, b, mass=None, penalty=None):
    a, b = np.asarray(a, float).ravel(), np.asarray(b, float).ravel()
    return (a / a.sum(), b / b.sum()) if mass is None and penalty is None else (a, b)


def highs_optimum(cost, a, b, mass=None, penalty=None):
    (n, m), (a, b) = cost.shape, plan_masses(a, b, mass, penalty)
    sums = sparse.vstack(
        [sparse.kron(sparse.eye(n), np.ones((1, m))), sparse.kron(np.ones((1, n)), sparse.eye(m))]
    )
    limits, options = np.concatenate([a, b]), {"primal_feasibility_tolerance": 1e-10}
    options["dual_feasibility_tolerance"] = 1e-10
    if penalty is not None:
        solved = linprog(cost.ravel() - 2 * penalty, A_ub=sums, b_ub=limits, options=options)
        return solved.fun + penalty * limits.sum()
    if mass is not None:
        return linprog(cost.ravel(), sums, limits, np.ones((1, n * m)), [mass], options=options).fun
    return linprog(cost.ravel(), A_eq=sums.tocsr()[:-1], b_eq=limits[:-1], options=options).fun


def assert_proved(result, cost, a, b, mass=None, penalty=None):
    """The plan and the potentials are feasible, and the bounds are their values."""
    assert [potential.shape for potential in result.potentials] == [np.shape(a), np.shape(b)]
    a, b = plan_masses(a, b, mass, penalty)
    plan, (f, g) = result.sparse_plan.toarray(), (potential.ravel() for potential in result.potentials)
    total = max(a.sum(), b.sum())
    assert plan.shape == cost.shape and plan.min() >= 0
    assert (f[:, None] + g - cost).max() <= 1e-14 * max(cost.max(), abs(f).max(), abs(g).max())
    rests = a - plan.sum(axis=1), b - plan.sum(axis=0)
    assert min(rest.min() for rest in rests) >= -1e-12 * total
    for rest, unmatched in zip(rests, result.unmatched, strict=True):
        np.testing.assert_allclose(unmatched.ravel(), rest, rtol=0, atol=2e-12 * total)
    lower, upper = a @ f + b @ g, (plan * cost).sum()
    if penalty is not None:
        assert max(f.max(), g.max()) <= penalty == result.price
        upper += penalty * (rests[0].sum() + rests[1].sum())
    elif mass is not None:
        assert max(f.max(), g.max()) <= result.price and plan.sum() == pytest.approx(mass, rel=1e-12)
        lower -= result.price * (a.sum() + b.sum() - 2 * mass)
    else:
        assert max(rest.max() for rest in rests) <= 1e-12
    rounding = 1e-13 * (a @ abs(f) + b @ abs(g) + total * (result.price or 0))
    assert result.lower_bound == pytest.approx(lower, rel=1e-12, abs=rounding)
    assert result.upper_bound == pytest.approx(upper, rel=1e-12, abs=rounding)
    assert 0 <= result.lower_bound <= result.value <= result.upper_bound
