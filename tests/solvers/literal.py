"""The paper's model and algorithms, written out with dense matrices. Nothing here comes from hot."""

import itertools

import numpy as np
from scipy.linalg import block_diag


def dense_model(a, b, axes):
    """(A, b, c), with a row for each bin of each layer: +1 where an arc leaves, −1 where it enters."""
    nodes = np.arange((a.ndim + 1) * a.size).reshape(-1, *a.shape)
    arcs = []
    for stage, axis in enumerate(axes):
        for start, k in itertools.product(np.ndindex(a.shape), range(len(axis))):
            end = (*start[:stage], k, *start[stage + 1 :])
            arcs.append((nodes[stage][start], nodes[stage + 1][end], (axis[start[stage]] - axis[k]) ** 2))
    matrix = np.zeros((nodes.size, len(arcs)))
    for arc, (leaves, enters, _) in enumerate(arcs):
        matrix[[leaves, enters], arc] = 1, -1
    masses = np.zeros(nodes.shape)
    masses[0], masses[-1] = a / a.sum(), -b / b.sum()
    return matrix, masses.ravel(), np.array([cost for *_, cost in arcs], float)


def dense_barycenter(stack, weights, axes):
    """(A, b, c) in the variables √weight·x of each input. What they bring to the target must be alike."""
    matrices, masses, costs = zip(*(dense_model(a, a, axes) for a in stack), strict=True)
    roots = np.sqrt(weights)
    at_target = np.arange(len(masses[0])) >= len(masses[0]) - stack[0].size
    differences = np.eye(len(stack) * len(at_target)) - np.kron(np.outer(roots, roots), np.diag(at_target))
    masses = [root * own * ~at_target for root, own in zip(roots, masses, strict=True)]
    return differences @ block_diag(*matrices), np.concatenate(masses), np.kron(roots, costs[0])


class Literal:
    """Algorithm 2, or generalised ADMM, on the scaled model. With `weights`, for the barycenter of `a`."""

    def __init__(self, a, b, axes, method, weights=None):
        self.shape, self.method = tuple(map(len, axes)), method
        self.A, masses, costs = (
            dense_model(a, b, axes) if weights is None else dense_barycenter(a, weights, axes)
        )
        self.roots = np.sqrt([1.0] if weights is None else weights).reshape(-1, 1, *[1] * len(axes))
        self.enters = np.maximum(-dense_model(*np.ones((2, *self.shape)), axes)[0], 0)
        self.unit = sum(np.ptp(axis) ** 2 for axis in axes)
        self.mass_scale, self.cost_scale = 1 + np.linalg.norm(masses), 1 + np.linalg.norm(costs / self.unit)
        self.b, self.c = masses / self.mass_scale, costs / self.unit / self.cost_scale
        # Some rows are redundant. The paper leaves them out, which gives the same Aᵀȳ.
        self.inverse = np.linalg.pinv(self.A @ self.A.T, 1e-10, hermitian=True)
        sigma = np.linalg.norm(self.b) / np.linalg.norm(self.c) / np.sqrt(max(self.shape))
        self.begin(np.zeros_like(self.c), np.zeros_like(self.c), sigma)

    def begin(self, z, x, sigma):
        self.anchor = self.iterate = np.array([z, x])
        self.sigma, self.k = sigma, 0
        self.solve()

    def solve(self):
        (z, x), A, sigma = self.iterate, self.A, self.sigma
        self.y = self.inverse @ (self.b / sigma - A @ (x / sigma + z - self.c))
        self.x = x + sigma * (self.A.T @ self.y + z - self.c)
        self.z = np.maximum(self.c - self.A.T @ self.y - self.x / sigma, 0)

    def step(self):
        bar, k = np.array([self.z, self.x]), self.k
        if self.method == "hot":
            self.iterate = self.anchor / (k + 2) + (k + 1) / (k + 2) * (2 * bar - self.iterate)
        else:
            self.iterate = self.iterate + 1.7 * (bar - self.iterate)
        self.k += 1
        self.solve()

    def restart(self, sigma):
        self.begin(self.z, self.x, sigma)

    def norms(self):
        vectors = {
            "x": self.x,
            "z": self.z,
            "primal": self.A @ self.x - self.b,
            "dual": self.A.T @ self.y + self.z - self.c,
            "complementarity": np.minimum(self.x * self.mass_scale, self.z * self.cost_scale),
            "z_step": self.z - self.anchor[0],
            "x_step": self.x - self.anchor[1],
        }
        return {name: np.linalg.norm(v) for name, v in vectors.items()} | {"objective": self.c @ self.x}

    def layers(self):
        arriving = self.x.reshape(len(self.roots), -1) @ self.enters.T
        return arriving.reshape(len(self.roots), -1, *self.shape) / self.roots

    def potentials(self):
        return self.y.reshape(len(self.roots), -1, *self.shape) / self.roots

    def negative_norm(self):
        return np.linalg.norm(np.minimum(self.x, 0))

    def run(self, tol, check_every, stopping):
        """Yield (iteration, ⟨c, x̄⟩ in the caller's units, σ) at each check, up to the tolerance."""
        at_restart = previous = np.inf
        for iteration in itertools.count(1):
            if iteration % check_every:
                self.step()
                continue
            n = self.norms()
            primal, dual, slack = n["primal"], n["dual"], n["complementarity"]
            if stopping == "absolute":
                primal, dual = primal * self.mass_scale, dual * self.cost_scale * self.unit
                x, z = self.x * self.mass_scale, self.z * self.cost_scale * self.unit
                slack = np.linalg.norm(np.minimum(x, z))
            else:
                slack /= 1 + n["x"] * self.mass_scale + n["z"] * self.cost_scale
            yield iteration, n["objective"] * self.mass_scale * self.cost_scale * self.unit, self.sigma
            if max(primal, dual, slack) <= tol:
                return
            r = max(primal, dual, slack if dual <= tol else 0)
            if r < 0.3 * at_restart or 2 * (self.k + 1) >= iteration or 1.2 * previous < r < 0.9 * at_restart:
                self.restart(np.sqrt(n["x_step"] * (1 + n["x"]) / (n["z_step"] * (1 + n["z"]))))
                at_restart = r
            else:
                self.step()
            previous = r
