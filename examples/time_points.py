"""Time `hot.solve_points` beside POT's dense network simplex, from a normal cloud to a uniform one.

python examples/time_points.py
"""

from time import perf_counter

import numpy as np
import ot

import hot

LARGEST_DENSE = 5000


def main() -> None:
    rng = np.random.default_rng(0)
    # The first solve loads the compiled kernels.
    hot.solve_points(*rng.random((2, 300, 2)))
    for size in (100, 1000, 5000, 20_000):
        x, y = rng.normal(size=(size, 2)), rng.random((size, 2))
        start = perf_counter()
        value = hot.solve_points(x, y).value
        line = f"{size:6} points   hot {perf_counter() - start:.3f} s (W2² {value:.12f})"
        if size <= LARGEST_DENSE:
            start = perf_counter()
            value = ot.emd2([], [], ot.dist(x, y), numItermax=10**9)
            line += f"   POT {perf_counter() - start:.3f} s (W2² {value:.12f})"
        print(line)


if __name__ == "__main__":
    main()
