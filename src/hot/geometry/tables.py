"""The costs between two lists of places. The simplex and the certificate see costs only through a table.

A table gives the costs of listed pairs, and each place's cheapest pairs under the other side's potential. The
cheapest of those gives the c-transform. Only a stored matrix holds an array of all the pairs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hot.errors import InputError
from hot.geometry.costs import Cost
from hot.geometry.formulas import Formula, fill_block, pair_costs
from hot.geometry.offers import Offers, scan_block, scan_sparse, sparse_costs
from hot.runtime.arrays import Floats, Integers, first_index
from hot.runtime.interrupts import raise_if_interrupted
from hot.runtime.threads import Team

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Potentials = tuple[Floats | None, Floats | None]
Counts = tuple[int, int]

# Up to this many axes a k-d tree rules out most pairs. In more it rules out too few to pay for itself.
TREE_AXES = 6
# Computed costs are stored if there are at most `STORED_PAIRS` of them, or at most `STORED_PER_COORDINATE`
# for each coordinate of the points.
STORED_PAIRS, STORED_PER_COORDINATE = 2**22, 4
# A kernel's block has about `BLOCK_ROWS` rows and `KERNEL_BLOCK` costs, so it stays in the cache while it is
# scanned. A Python function's block has up to `PYTHON_BLOCK` costs, enough to hide the overhead of the call.
BLOCK_ROWS, KERNEL_BLOCK, PYTHON_BLOCK = 192, 2**16, 2**19
# Threads are used from `THREADED_PAIRS` pairs or, for a formula, from `THREADED_STEPS` pairs × axes. Smaller
# work is over before a second thread has woken.
THREADED_PAIRS, THREADED_STEPS = 2**19, 2**24
# A function returns only blocks, so listed pairs are read from the diagonals of square blocks of this side.
DIAGONAL = 48
LARGEST_COST = 1e280


class Table:
    """Rows are sources and columns are targets. An infinite cost forbids its pair."""

    # Whether one pass finds the offers of both sides for about the price of one.
    scans: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        raise NotImplementedError

    def block(self, rows: slice, columns: slice) -> Floats:
        raise NotImplementedError

    def among(self, rows: Integers, columns: Integers) -> Table:
        """Return the table restricted to these rows and columns, which must be in increasing order."""
        return self if (len(rows), len(columns)) == self.shape else Part(self, rows, columns)

    def offers(
        self, potentials: Potentials, counts: Counts, threads: int | None, reach: float = np.inf
    ) -> tuple[Offers, Offers]:
        """Return (row offers, column offers) under the `potentials` (f, g).

        Each row gets its `counts[0]` least values of cost − g, and each column its `counts[1]` least of cost
        − f. If a side's count is 0, the other side's potential may be None. Places with a potential of −∞
        make no offers. Pairs whose reduced cost, cost − f − g, is over `reach` may be left out.
        """
        (n, m), (f, g) = self.shape, self._filled(potentials)
        with Team(self._threads(threads)) as team:
            by_row = Offers.none(n, min(counts[0], m))
            by_column = [Offers.none(m, min(counts[1], n)) for _ in range(team.size)]

            def scan(member: int, rows: slice) -> None:
                for columns in self._runs(1):
                    raise_if_interrupted()
                    block = self.block(rows, columns)
                    scan_block(block, rows.start, columns.start, f, g, reach, by_row, by_column[member])

            team.share(scan, list(self._runs(0)))
        return by_row, Offers.merged(by_column)

    def stored(self, threads: int | None) -> Stored:
        """The same table with all of its costs in memory."""
        matrix = np.empty(self.shape)

        def fill(_: int, rows: slice) -> None:
            for columns in self._runs(1):
                raise_if_interrupted()
                matrix[rows, columns] = self.block(rows, columns)

        fill_rows = list(self._runs(0))
        with Team(self._threads(threads)) as team:
            team.share(fill, fill_rows)
        return Stored(matrix)

    def blocks(self) -> Iterator[Floats]:
        return (self.block(rows, columns) for rows in self._runs(0) for columns in self._runs(1))

    def _filled(self, potentials: Potentials) -> tuple[Floats, Floats]:
        f, g = (
            np.zeros(size) if one is None else one for one, size in zip(potentials, self.shape, strict=True)
        )
        return np.ascontiguousarray(f), np.ascontiguousarray(g)

    def _block_shape(self) -> tuple[int, int]:
        return max(BLOCK_ROWS, KERNEL_BLOCK // self.shape[1]), KERNEL_BLOCK // min(BLOCK_ROWS, self.shape[0])

    def _runs(self, side: int) -> Iterator[slice]:
        """Split the rows (side 0) or the columns (side 1) into nearly equal slices, one for each block."""
        size = self.shape[side]
        count = -(-size // self._block_shape()[side]) if min(self.shape) else 0
        return (slice(k * size // count, (k + 1) * size // count) for k in range(count))

    def _threads(self, threads: int | None) -> int | None:
        return threads if math.prod(self.shape) >= THREADED_PAIRS else 1


@dataclass(frozen=True, eq=False)
class Stored(Table):
    """A C-ordered float64 matrix."""

    matrix: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape  # type: ignore[return-value]

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        return self.matrix.ravel().take(rows * self.shape[1] + columns)

    def block(self, rows: slice, columns: slice) -> Floats:
        return self.matrix[rows, columns]

    def stored(self, threads: int | None) -> Stored:
        return self

    def _block_shape(self) -> tuple[int, int]:
        """A block spans full rows, since those are contiguous in memory."""
        return 1 + 4 * KERNEL_BLOCK // self.shape[1], self.shape[1]


@dataclass(frozen=True, eq=False)
class Sparse(Table):
    """A CSR matrix with sorted 64-bit indices. The pairs that it does not store are forbidden."""

    matrix: csr_array

    @classmethod
    def of(cls, matrix: Any) -> Sparse:
        """A copy of any of SciPy's formats, with repeated entries added up and stored zeros kept."""
        from scipy.sparse import csr_array

        matrix = csr_array(matrix.astype(np.float64))
        matrix.sum_duplicates()
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        return cls(matrix)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        return sparse_costs(self.matrix.indptr, self.matrix.indices, self.matrix.data, rows, columns)

    def offers(
        self, potentials: Potentials, counts: Counts, threads: int | None, reach: float = np.inf
    ) -> tuple[Offers, Offers]:
        by_row, by_column = map(Offers.none, self.shape, counts)
        matrix = self.matrix
        scan_sparse(matrix.indptr, matrix.indices, matrix.data, *self._filled(potentials), by_row, by_column)
        return by_row, by_column

    def blocks(self) -> Iterator[Floats]:
        """The stored entries, as one row."""
        yield self.matrix.data[None]


@dataclass(frozen=True, eq=False)
class Part(Table):
    """A view of some rows and columns of a table. `offers` hides the rest with a potential of −∞."""

    whole: Table
    rows: Integers
    columns: Integers

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        return self.whole.costs(self.rows[rows], self.columns[columns])

    def offers(
        self, potentials: Potentials, counts: Counts, threads: int | None, reach: float = np.inf
    ) -> tuple[Offers, Offers]:
        places, spread, numbers = (self.rows, self.columns), [], []
        for own, potential, size in zip(places, self._filled(potentials), self.whole.shape, strict=True):
            spread.append(np.full(size, -np.inf))
            numbers.append(np.zeros(size, np.int64))
            spread[-1][own], numbers[-1][own] = potential, np.arange(len(own))
        found = self.whole.offers((spread[0], spread[1]), counts, threads, reach)
        by_row, by_column = (
            Offers(offers.values[places[side]], numbers[1 - side][offers.partners[places[side]]])
            for side, offers in enumerate(found)
        )
        return by_row, by_column


@dataclass(frozen=True, eq=False)
class Points(Table):
    """Costs between the points x and y, computed as they are needed."""

    x: Floats
    y: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    @property
    def worth_storing(self) -> bool:
        return math.prod(self.shape) <= max(STORED_PAIRS, STORED_PER_COORDINATE * (self.x.size + self.y.size))


@dataclass(frozen=True, eq=False)
class Computed(Points):
    """Costs computed by a formula. x and y hold the points in their embedded form."""

    formula: Formula

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        return pair_costs(
            self.x, self.y, np.ascontiguousarray(rows), np.ascontiguousarray(columns), self.formula
        )

    def block(self, rows: slice, columns: slice) -> Floats:
        x, y = self.x[rows], self.y[columns]
        fill_block(x, y, self.formula, costs := np.empty((len(x), len(y))), 0)
        return costs

    def among(self, rows: Integers, columns: Integers) -> Table:
        whole = (len(rows), len(columns)) == self.shape
        return self if whole else type(self)(self.x[rows], self.y[columns], self.formula)

    def stored(self, threads: int | None) -> Stored:
        if max(self.shape) <= BLOCK_ROWS and self._threads(threads) == 1:
            return Stored(self.block(slice(None), slice(None)))
        matrix = np.empty(self.shape)

        def fill(_: int, rows: slice) -> None:
            for columns in self._runs(1):
                raise_if_interrupted()
                fill_block(self.x[rows], self.y[columns], self.formula, matrix[rows], columns.start)

        with Team(self._threads(threads)) as team:
            team.share(fill, list(self._runs(0)))
        return Stored(matrix)

    def _block_shape(self) -> tuple[int, int]:
        """Cap a block at half of the rows, so that two threads get a block each."""
        rows, columns = super()._block_shape()
        return min(rows, max(-(-self.shape[0] // 2), 12)), columns

    def _threads(self, threads: int | None) -> int | None:
        return threads if len(self.x) * self.y.size >= THREADED_STEPS else super()._threads(threads)


@dataclass(frozen=True, eq=False)
class Searched(Computed):
    """Costs in few dimensions, where a k-d tree finds the offers. `ordered` points are in k-d order."""

    scans = False
    ordered: bool = False

    @property
    def worth_storing(self) -> bool:
        return False

    def offers(
        self, potentials: Potentials, counts: Counts, threads: int | None, reach: float = np.inf
    ) -> tuple[Offers, Offers]:
        from hot.geometry.tree import Tree

        found, points, known = [], (self.x, self.y), self._filled(potentials)
        for side, count in enumerate(counts):
            used = np.flatnonzero(known[1 - side] > -np.inf) if count else ()
            if not len(used):
                found.append(Offers.none(len(points[side]), count))
                continue
            tree = (Tree if self.ordered else Tree.of)(points[1 - side][used], self.formula)
            values, partners = tree.cheapest(points[side], known[1 - side][used], count, threads)
            found.append(Offers(values, np.asarray(used)[partners]))
        return found[0], found[1]


@dataclass(frozen=True, eq=False)
class FunctionTable(Points):
    """Costs from a Python `Cost.block`. Only one thread calls it, and each block is checked."""

    cost: Cost

    def costs(self, rows: Integers, columns: Integers) -> Floats:
        parts = (slice(start, start + DIAGONAL) for start in range(0, len(rows), DIAGONAL))
        diagonals = [
            self._checked(self.x[rows[part]], self.y[columns[part]]).diagonal().copy() for part in parts
        ]
        return np.concatenate([np.zeros(0), *diagonals])

    def block(self, rows: slice, columns: slice) -> Floats:
        return self._checked(self.x[rows], self.y[columns])

    def among(self, rows: Integers, columns: Integers) -> Table:
        return FunctionTable(self.x[rows], self.y[columns], self.cost)

    def _checked(self, x: Floats, y: Floats) -> Floats:
        costs = np.asarray(self.cost.block(x, y), np.float64, order="C")
        if costs.shape != (len(x), len(y)):
            raise InputError(
                f"the metric function returned shape {costs.shape} for points of shapes {x.shape} and "
                f"{y.shape}; like cdist, it must return the cost of every pair, in shape {(len(x), len(y))}"
            )
        if not max(costs.max(), -costs.min()) <= LARGEST_COST:
            i, j = first_index(~(np.abs(costs) <= LARGEST_COST))
            found = "a NaN cost" if np.isnan(costs[i, j]) else f"a cost of {costs[i, j]:g}"
            advice = "; hot.solve_matrix takes infinite costs, and forbids their pairs" * bool(
                costs[i, j] == np.inf
            )
            start, end = (np.array2string(point, threshold=6) for point in (x[i], y[j]))
            raise InputError(f"the metric function returned {found} from {start} to {end}{advice}")
        return costs if costs.flags.writeable else costs.copy()

    def _block_shape(self) -> tuple[int, int]:
        """Blocks shrink as the dimension grows, since a function may build a (rows, columns, d) array."""
        size = max(PYTHON_BLOCK // max(self.x.shape[1] // 8, 1), DIAGONAL**2)
        rows = min(max(math.isqrt(size), size // self.shape[1]), self.shape[0])
        return rows, size // rows

    def _threads(self, threads: int | None) -> int:
        return 1


def table_of(cost: Cost, x: Floats, y: Floats) -> Points:
    if (formula := cost.formula) is None:
        return FunctionTable(x, y, cost)
    start = cost.embedded(x)
    end = start if y is x else cost.embedded(y)
    return (Searched if start.shape[1] <= TREE_AXES else Computed)(start, end, formula)
