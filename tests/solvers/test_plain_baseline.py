"""The benchmark's baseline is the real algorithm."""

import numpy as np
from grids import random_grid
from literal import Literal

from hot.baselines.plain import PlainHot
from hot.problem import grid_problem
from hot.solvers.splitting.model.reduced import Programme, ReducedModel


def test_the_baseline_is_algorithm_2():
    a, b, axes = random_grid(0, (5, 7), "uniform", "uneven")
    literal, plain = (
        Literal(a, b, axes, "hot"),
        PlainHot(ReducedModel.of(Programme.of(grid_problem(a, b, axes=axes)))),
    )
    for _ in range(20):
        literal.step()
        plain.step()
    # The literal model orders its flows [i, j, k], then [k, j, l].
    flows = plain.x[0].transpose(0, 1).ravel(), plain.x[1].transpose(1, 2).ravel()
    np.testing.assert_allclose(np.concatenate(flows), literal.iterate[1], rtol=0, atol=1e-13)
