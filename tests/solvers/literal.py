"""The paper's model and algorithms, written out with dense matrices. Nothing here comes from hot."""

import itertools

import numpy as np


def dense_model(a, b, rows, columns):
    """(A, b, c), with one row for each middle, source and target bin."""
    m, n = a.shape
    arcs = []
    for i, k, j in itertools.product(range(m), range(m), range(n)):
        arcs.append(({k * n + j: 1, m * n + i * n + j: 1}, (rows[i] - rows[k]) ** 2))
    for k, j, last in itertools.product(range(m), range(n), range(n)):
        arcs.append(({k * n + j: -1, 2 * m * n + k * n + last: 1}, (columns[j] - columns[last]) ** 2))
    matrix = np.zeros((3 * m * n, len(arcs)))
    for arc, (entries, _) in enumerate(arcs):
        matrix[list(entries), arc] = list(entries.values())
    masses = np.concatenate([np.zeros(m * n), a.ravel() / a.sum(), b.ravel() / b.sum()])
    return matrix, masses, np.array([cost for _, cost in arcs], float)


class Literal:
    """Algorithm 2, or generalised ADMM, on the scaled model. `bar` is w̄ = (ȳ, z̄, x̄) of the iterate."""

    def __init__(self, a, b, rows, columns, method):
        self.shape, self.method = a.shape, method
        self.A, masses, costs = dense_model(a, b, rows, columns)
        self.unit = np.ptp(rows) ** 2 + np.ptp(columns) ** 2
        self.mass_scale, self.cost_scale = 1 + np.linalg.norm(masses), 1 + np.linalg.norm(costs / self.unit)
        self.b, self.c = masses / self.mass_scale, costs / self.unit / self.cost_scale
        # As in the paper, the last row is redundant and is left out of the linear system.
        self.inverse = np.linalg.inv(self.A[:-1] @ self.A[:-1].T)
        sigma = np.linalg.norm(self.b) / np.linalg.norm(self.c) / np.sqrt(max(a.shape))
        self.begin(np.zeros_like(self.c), np.zeros_like(self.c), sigma)

    def begin(self, z, x, sigma):
        self.anchor = self.iterate = np.array([z, x])
        self.sigma, self.k = sigma, 0
        self.solve()

    def solve(self):
        (z, x), A, sigma = self.iterate, self.A[:-1], self.sigma
        self.y = np.append(self.inverse @ (self.b[:-1] / sigma - A @ (x / sigma + z - self.c)), 0)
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

    def middle_masses(self):
        return (np.maximum(-self.A, 0) @ self.x).reshape(3, *self.shape)[0]

    def source_potential(self):
        return self.y.reshape(3, *self.shape)[1]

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
