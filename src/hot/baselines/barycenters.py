"""Other people's barycenters, of a stack of images on the unit lattice with equal weights."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.sparse import block_diag, eye_array, hstack, vstack

from hot.baselines.barrier import Highs
from hot.problem import grid_problem
from hot.runtime.arrays import Floats
from hot.solvers.splitting.model.matrix import reduced_lp

# On the unit square, as in POT's examples. On DOTmark's Shapes 1e-3 and 4e-4 score worse.
ENTROPY_WEIGHT = 4e-3


def highs_optimum(images: Floats) -> tuple[float, str]:
    """The least mean W2², and HiGHS's status. Each image has a reduced model, and all share a target."""
    bins = images[0].size
    matrices, masses, costs = zip(*(reduced_lp(grid_problem(image, image)) for image in images), strict=True)
    # The target's rows come last. The very last is left out, and its bin gets what the others leave.
    target = -eye_array(3 * bins - 1, bins - 1, k=-2 * bins)
    matrix = hstack([block_diag(matrices), vstack([target] * len(images))], format="csr")
    due = np.concatenate([np.where(np.arange(len(side)) < 2 * bins, side, 0) for side in masses])
    cost = np.concatenate([*costs, np.zeros(bins - 1)]) / len(images)
    flow, status, _ = Highs().minimise(matrix, bins * due, cost)
    return float(cost @ flow / bins), status


def pot_debiased(images: Floats) -> Floats:
    """POT's debiased convolutional barycenter, as its defaults leave it."""
    from ot.bregman import convolutional_barycenter2d_debiased

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sinkhorn did not converge")
        return convolutional_barycenter2d_debiased(images / images.sum((1, 2), keepdims=True), ENTROPY_WEIGHT)
