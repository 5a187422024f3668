"""The cache never hands a process code that was made from other source, or for another processor."""

import json
import os
import platform
import shutil
import subprocess
import sys

import pytest

from hot.runtime.processors import Processor, runs_on

KERNELS = """
from hot.runtime.jit import kernel
from toy.constants import SCALE, Pair

@kernel
def scaled(x):
    return SCALE * x + {offset}

@kernel
def first(x):
    return Pair(scaled(x), 0).first
"""
CONSTANTS = "from collections import namedtuple\nSCALE = {scale}\nPair = namedtuple('Pair', '{fields}')\n"
RUN = """
import json
{before}
from toy.kernels import first
{after}
print(json.dumps([first(1), len(first.stats.cache_hits)]))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
# Each writer has compiled its first kernel before either saves one.
TOGETHER = """
import os, pathlib, time
from hot.runtime import cache
def save(*arguments, save=cache.KernelCache.save_overload):
    pathlib.Path(f"ready-{os.getpid()}").touch()
    for _ in range(2000):
        if len(list(pathlib.Path().glob("ready-*"))) < 2:
            time.sleep(0.05)
    save(*arguments)
cache.KernelCache.save_overload = save
"""


class Toy:
    """A package of two kernels, run in processes of their own."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "toy").mkdir()
        self.write()

    def write(self, offset=0, scale=2, fields="first second"):
        (self.folder / "toy" / "kernels.py").write_text(KERNELS.format(offset=offset))
        (self.folder / "toy" / "constants.py").write_text(CONSTANTS.format(scale=scale, fields=fields))

    def start(self, before="", after="", **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "cache")} | variables
        command = [sys.executable, "-B", "-c", RUN.format(before=before, after=after)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.folder, env=variables, text=True, **pipes)

    def finish(self, process):
        """The kernel's value, and whether it came from the cache."""
        output, self.errors = process.communicate()
        assert process.returncode == 0, self.errors
        return tuple(json.loads(output))

    def run(self, *code, **variables):
        return self.finish(self.start(*code, **variables))

    def files(self):
        return sorted(self.folder.glob("cache/*/toy.kernels.first.*"))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_constants_and_named_tuples_of_other_files_are_followed(toy):
    assert [toy.run(), toy.run()] == [(2, False), (2, True)]
    toy.write(scale=3)
    assert toy.run() == (3, False)
    toy.write(scale=3, fields="second first")
    assert toy.run() == (0, False)
    assert len(toy.files()) == 1


def test_a_file_that_names_a_module_which_is_gone_is_compiled_again(toy):
    toy.run("from hot.runtime import cache; cache.dumps = lambda _: b'cgone\\nType\\n.'")
    assert [toy.run(), toy.run()] == [(2, False), (2, True)]


@pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX limit")
def test_a_full_disk_leaves_no_stale_kernel(toy):
    toy.run()
    toy.write(offset=5)
    assert toy.run(FULL_DISK) == (7, False) and "cannot cache" in toy.errors
    assert [toy.run(), toy.run()] == [(7, False), (7, True)]
    assert len(list(toy.folder.glob("cache/*/*"))) == 2


def test_source_that_changes_under_a_process_is_not_taken_for_its_code(toy):
    assert toy.run("", f"open('toy/kernels.py', 'w').write({KERNELS.format(offset=5)!r})") == (2, False)
    assert toy.run() == (7, False)


def test_two_kinds_of_processor_fill_one_cache_at_once(toy):
    kinds = {"NUMBA_CPU_NAME": "generic"}, {}
    if platform.machine() in ("x86_64", "AMD64"):
        kinds = kinds[0], {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": ""}
    writers = [toy.start(TOGETHER, **kind) for kind in kinds]
    assert [toy.finish(writer) for writer in writers] == [(2, False)] * 2
    assert [toy.run(**kind) for kind in kinds] == [(2, True)] * 2
    one, other = toy.files()
    contents = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(contents)
    assert [toy.run(**kind) for kind in kinds] == [(2, False)] * 2


def test_damaged_files_and_other_settings_are_compiled_again(toy):
    toy.run()
    (path,) = toy.files()
    path.write_bytes(path.read_bytes()[:-100])
    assert [toy.run(), toy.run()] == [(2, False), (2, True)]
    assert toy.run(NUMBA_BOUNDSCHECK="0" if os.environ.get("NUMBA_BOUNDSCHECK") == "1" else "1") == (2, False)


COMPILE_AHEAD = """
from hot.runtime import catalogue, precompile, processors
entries = [catalogue.Entry(f"toy.kernels:{name}", ["int64"]) for name in ("first", "scaled")]
for level in processors.levels(processors.Processor.current().triple):
    precompile.compile_entries(entries, level, 2)
"""
NOT_WRITABLE = """
from hot.runtime import cache
cache.KernelCache.folder = None
"""


@pytest.mark.skipif(not runs_on(Processor.current())[1:], reason="needs a processor with AVX2")
def test_portable_kernels_are_loaded_only_where_they_fit(toy):
    assert toy.run(COMPILE_AHEAD) == (2, True)
    assert toy.run(NOT_WRITABLE) == (2, True) and not toy.errors
    shipped = toy.folder / "shipped"
    shipped.mkdir()
    assert len([shutil.move(path, shipped) for path in toy.files()]) == 2
    as_wheel = NOT_WRITABLE + f"cache.SHIPPED = cache.Path({str(shipped)!r})\n"

    assert toy.run(as_wheel) == (2, True) and not toy.errors
    features = Processor.current().features
    assert toy.run(as_wheel, NUMBA_CPU_FEATURES=features.replace("+bmi2", "-bmi2")) == (2, False)
    assert toy.run(as_wheel + "import numba; numba.__version__ += '.1'") == (2, False)
    toy.write(offset=1)
    assert toy.run(as_wheel) == (3, False)


def test_a_worker_that_fails_says_why(toy):
    code = (
        COMPILE_AHEAD.replace('"int64"', '"none"').replace("processors.levels(", "[").replace(".triple)", "]")
    )
    process = toy.start(code)
    assert (
        "CompileFailed: cannot compile toy.kernels:scaled" in process.communicate()[1] and process.returncode
    )
