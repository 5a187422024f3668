"""Independent checks of a result."""

import numpy as np
from scipy.spatial.distance import cdist


def costs(problem):
    return cdist(problem.source_points, problem.target_points, "sqeuclidean")


def dense_optimum(problem):
    import ot

    return ot.emd2(problem.source.ravel(), problem.target.ravel(), costs(problem), numItermax=10**9)


def assert_certificate(result):
    """The plan and the potentials are feasible, and the bounds are their values."""
    problem, plan, cost = result.problem, result.sparse_plan, costs(result.problem)
    a, b = problem.source.ravel(), problem.target.ravel()
    f, g = result.potentials
    assert (f.shape, g.shape) == (problem.source.shape, problem.target.shape)
    f, g = f.ravel(), g.ravel()
    assert np.isfinite(f).all() and np.isfinite(g).all()
    # A grid's c-transform works line by line, so it rounds at the size of the largest potential.
    floor = 1e-15 * max(abs(f).max(), abs(g).max()) if problem.source.ndim == 2 else 1e-300
    assert (f[:, None] + g - cost <= 1e-14 * (cost + abs(f)[:, None] + abs(g)) + floor).all()
    assert plan.shape == cost.shape and plan.data.min() >= 0
    np.testing.assert_allclose(plan.sum(axis=1), a, rtol=0, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), b, rtol=0, atol=1e-12)
    rounding = 1e-13 * (a @ abs(f) + b @ abs(g))
    np.testing.assert_allclose(result.lower_bound, a @ f + b @ g, rtol=1e-12, atol=rounding)
    np.testing.assert_allclose(result.upper_bound, (plan.toarray() * cost).sum(), rtol=1e-12, atol=rounding)
    assert 0 <= result.lower_bound <= result.value <= result.upper_bound
