"""A small team of threads for kernels that release the GIL.

numba's own parallel loops share one pool in a process, which aborts after a fork or when two callers use it
at once, depending on the threading layer. A team lives for one solve and has neither fault.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

Value = TypeVar("Value")
Job = TypeVar("Job")

# The kernels are bound by memory traffic and by hand-overs, so more threads than this only add waiting.
MOST_THREADS = 8


def available_threads() -> int:
    """The cores that this process may use, within the limit that joblib or the user set for numba."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(cores, MOST_THREADS, int(limit) if limit.isdigit() else cores))


class Team:
    """Runs `work(member)` for each member at once. Member 0 is the calling thread."""

    def __init__(self, size: int | None = None) -> None:
        self.size = int(size or available_threads())
        self._pool: ThreadPoolExecutor | None = None

    def run(self, work: Callable[[int], Value], members: int) -> list[Value]:
        if min(members, self.size) <= 1:
            return [work(member) for member in range(members)]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.size - 1, thread_name_prefix="hot")
        others = [self._pool.submit(work, member) for member in range(1, members)]
        return [work(0), *(other.result() for other in others)]

    def share(self, work: Callable[[int, Job], Value], jobs: Sequence[Job]) -> list[Value]:
        """`work(member, job)` for each job, by whichever member is free. The values keep the jobs' order."""
        waiting, values = deque(enumerate(jobs)), {}

        def take(member: int) -> None:
            try:
                while True:
                    try:
                        index, job = waiting.popleft()
                    except IndexError:
                        return
                    values[index] = work(member, job)
            finally:
                # After Ctrl-C or an error, the others stop at the end of their present jobs.
                waiting.clear()

        self.run(take, min(self.size, len(jobs)))
        return [values[index] for index in range(len(jobs))]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
