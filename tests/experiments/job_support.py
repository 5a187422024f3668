"""Misbehaving solvers and small tools for the tests of jobs. A job's own process imports this module too."""

import ctypes
import json
import os
import signal
import time
from pathlib import Path

import numpy as np

from hot.baselines import HotSolver

ROOT = Path(__file__).resolve().parents[2]


def records(folder):
    return {path.parent.name: json.loads(path.read_text()) for path in Path(folder).rglob("result.json")}


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("result.json")}


class Troubled:
    """The exact solver, after the trouble that `+solver.trouble` names."""

    def __init__(self, trouble, **_):
        self.trouble = trouble
        self.exact = HotSolver(method="exact")

    def check(self, problem):
        pass

    def memory_bytes(self, problem):
        return 0

    def warm_up(self, problem):
        self.exact.warm_up(problem)
        if self.trouble == "slow_warm_up":
            time.sleep(1.5)

    def solve(self, problem):
        if self.trouble == "hang":
            time.sleep(60)
        elif self.trouble == "hog":
            self.hoard = np.ones(100_000_000)
            time.sleep(60)
        elif self.trouble == "raise":
            raise ZeroDivisionError("no luck")
        elif self.trouble == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        elif self.trouble == "gate" and not Path("open").exists():
            Path("pid.partial").write_text(str(os.getpid()))
            Path("pid.partial").rename("pid")
            # Sleep with the GIL held, as some solvers' native code does.
            ctypes.PyDLL(None).sleep(60)
        return self.exact.solve(problem)


def keep_then_fail(job, meter):
    meter.keep({"status": "converged", "value": 3.0})
    raise RuntimeError("no reference")
