import logging
import os
import re
import signal
import sys
from pathlib import Path

import pytest


def pytest_configure(config):
    """Only a run of the `gpu` tests alone sees a card. CUDA reads this once, and subprocesses inherit it."""
    os.environ["MPLBACKEND"] = "agg"
    if not only_gpu_tests(config):
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not only_gpu_tests(item.config):
        pytest.skip("the card is hidden from a run that has other tests; use -m gpu")


def only_gpu_tests(config):
    return re.fullmatch(r"gpu( and (?!.* or ).*)?", config.getoption("markexpr").strip()) is not None


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_arrives():
    """A shell starts a background job with SIGINT ignored, which the tests' processes would inherit."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_handler_outlives_its_stream():
    """Hydra leaves a handler on the captured output of the test that ran it, which is then closed."""
    root = logging.getLogger()
    for handler in root.handlers[:]:
        if getattr(getattr(handler, "stream", None), "closed", False):
            root.removeHandler(handler)


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def without_dense(monkeypatch):
    """Small problems take the routes of large ones."""
    monkeypatch.setattr("hot.solvers.simplex.dense.takes", lambda problem: False)


@pytest.fixture(params=["dense", "as if large"])
def either_way(request):
    if request.param != "dense":
        request.getfixturevalue("without_dense")


@pytest.fixture(scope="session")
def dotmark_dir():
    """The folder of DOTmark classes named by DOTMARK_DIR. Tests that ask for it are skipped without one."""
    location = os.environ.get("DOTMARK_DIR")
    if not location:
        pytest.skip("DOTMARK_DIR is not set")
    found = sorted(Path(location).glob("**/ClassicImages"))
    assert found, f"DOTMARK_DIR={location} holds no ClassicImages folder"
    return found[0].parent
