"""Records made up in memory, and a way to read a table's cells."""

import csv

from hot.report.records import frame_of

NO_ANSWER = {"value": None, "seconds": None, "iterations": None}
ON_GPU = {"machine": {"gpu": "Card 9"}, "peak_gpu_memory_gb": 7.0}


def job(solver="hot", settings=None, data_settings=None, **fields):
    return {
        "format_version": 1,
        "task": "solve",
        "experiment": "dotmark",
        "preset": "cpu",
        "solver": solver,
        "data": "classic_paper",
        "res": 128,
        "pair": 0,
        "status": "converged",
        "seconds": 1.0,
        "value": 5.0,
        "iterations": 1000,
        "config": {"solver": settings or {}, "data": data_settings or {}},
    } | fields


def sinkhorn(tuned, share=1e-4, **fields):
    return job("conv_sinkhorn", {"tuned": tuned, "regularisation": share}, **fields)


def claim(rule, words, *jobs):
    (found,) = [row for row in rule(frame_of(jobs)) if words in row.claim]
    return found


def rows(table, *keys):
    """The rows that start with `keys`, by column, with the published figures in brackets."""
    header, *lines = csv.reader(table.beside_paper().csv().splitlines())
    return [dict(zip(header, line, strict=True)) for line in lines if tuple(line[: len(keys)]) == keys]
