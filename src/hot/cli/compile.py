"""`hot compile`."""

from __future__ import annotations

import os
import time
from argparse import Namespace

from hot.errors import InputError
from hot.runtime.catalogue import entries
from hot.runtime.precompile import compile_entries, missing
from hot.runtime.processors import Processor, levels
from hot.runtime.progress import Progress
from hot.runtime.threads import available_threads


def run(arguments: Namespace) -> None:
    own = Processor.current()
    if arguments.portable and not levels(own.triple):
        raise InputError(f"--portable is for x86-64, and this machine is {own.triple}; leave it out")
    for processor in levels(own.triple) if arguments.portable else [own]:
        _compile_for(processor, arguments.jobs or available_threads())


def _compile_for(processor: Processor, workers: int) -> None:
    every, began = entries(), time.perf_counter()
    if wanted := missing(every, [processor]):
        print(f"compiling {len(wanted)} kernels for {processor.name}", flush=True)
        with Progress("compiling", None) as bar:
            compile_entries(wanted, processor, workers, lambda done: bar.update(done / len(wanted), ""))
    paths = [str(entry.build_for(processor)) for entry in every]
    took = f", after {time.perf_counter() - began:.0f} s" if wanted else ""
    print(f"all {len(every)} kernels for {processor.name} are in {os.path.commonpath(paths)}{took}")
