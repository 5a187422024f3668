"""The match to the paper's printed digits."""

import shutil
from pathlib import Path

import pytest
from made_up import NO_ANSWER, job, rows

from hot.report import match
from hot.report.records import frame_of, load_records

# The paper's Table 2: HOT's mean iterations and gap.
PRINTED = {
    ("classic_paper", 64): ("1700", "8.26e-04"),
    ("classic_paper", 128): ("1170", "6.24e-03"),
    ("classic_paper", 256): ("1140", None),
    ("classic_paper", 512): ("900", None),
    ("shapes_paper", 64): ("1610", "3.78e-04"),
    ("shapes_paper", 128): ("1240", "2.51e-03"),
    ("shapes_paper", 256): ("1310", None),
    ("shapes_paper", 512): ("970", None),
}


def test_the_committed_records_match_the_paper_at_every_size():
    records = load_records(Path(__file__).parents[2] / "outputs/cpu/dotmark")
    found = {(row.data, row.res): row for row in match.rows(records, "hot")}
    assert list(found) == list(PRINTED)
    for problem, (iterations, gap) in PRINTED.items():
        jobs = found[problem].jobs
        assert sorted(jobs.pair) == list(range(10)) and set(jobs.status) == {"converged"}, problem
        assert f"{jobs.iterations.mean():g}" == iterations, problem
        assert gap in (None, f"{jobs.gap.mean(skipna=False):.2e}"), problem
    assert [row["Same digits"] for row in rows(match.iteration_check(records))] == ["yes"] * 8


def test_the_summary_for_a_terminal_has_only_the_sizes_that_ran(tmp_path):
    for folder in (Path(__file__).parents[2] / "outputs/cpu/dotmark").glob("*res-64_solver-hot"):
        shutil.copytree(folder, tmp_path / folder.name)
    lines = [line.split()[2:] for line in match.summary(tmp_path).splitlines()[3:]]
    assert lines == [
        ["64×64", "10", iterations, iterations, gap, gap, "yes"]
        for (_, res), (iterations, gap) in PRINTED.items()
        if res == 64
    ]


@pytest.mark.parametrize(
    "everywhere, last, same",
    [
        ({}, {}, "yes"),
        ({}, {"iterations": 1270}, "no"),
        ({}, {"gap": 6.34e-3}, "no"),
        ({}, {"status": "max_iter"}, "no"),
        ({}, {"status": "crashed", **NO_ANSWER}, "no"),
        ({}, {"status": "skipped", **NO_ANSWER}, "–"),
        ({}, {"gap": None}, "–"),
        ({}, {"data": "classic"}, "–"),
        ({"data": "classic"}, {}, "–"),
        ({"data": "classic_paper-standin"}, {}, "–"),
    ],
)
def test_digits_agree_only_on_all_ten_of_the_papers_pairs(everywhere, last, same):
    jobs = [job(pair=pair, iterations=1170, gap=6.243e-3, **everywhere) for pair in range(10)]
    jobs[-1] |= last
    # Another back end on a few pairs is no part of the mean.
    jobs.append(job(settings={"backend": "torch"}, iterations=5, **everywhere))
    assert rows(match.iteration_check(frame_of(jobs)))[1]["Same digits"] == same
