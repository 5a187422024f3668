"""Each rule of the verdicts, on records whose verdict is plain to see."""

from itertools import product

import pytest
from made_up import NO_ANSWER, ON_GPU, claim, job, rows, sinkhorn

from hot.report import claims, speed_claims
from hot.report.contests import contest
from hot.report.records import frame_of, where

CRASHED = {"status": "crashed", **NO_ANSWER}


@pytest.mark.parametrize(
    "hot, rival, won, text",
    [
        ({}, {"seconds": 3.0}, True, "3.00×"),
        ({}, {"seconds": 0.5}, False, "0.500×"),
        ({}, {"status": "time_limit", "seconds": 209.9}, True, "at least 209×"),
        ({}, {"status": "time_limit", "limits": {"seconds": 60}, **NO_ANSWER}, True, "at least 60.0×"),
        ({}, {"status": "time_limit", "seconds": 0.5}, False, "at least 0.500×"),
        ({}, {"status": "memory_limit", **NO_ANSWER}, True, "ADMM hit the memory limit in 1 job"),
        ({}, {"status": "skipped", **NO_ANSWER}, False, "skipped"),
        (CRASHED, {"seconds": 3.0}, False, "HOT crashed in 1 job"),
        (
            {"status": "max_iter"},
            {"status": "max_iter"},
            False,
            "HOT hit the iteration cap in 1 job, ADMM hit the iteration cap in 1 job",
        ),
    ],
)
def test_a_failure_counts_against_its_solver(hot, rival, won, text):
    jobs = frame_of([job(**hot), job("admm", **rival)])
    race = contest(where(jobs, solver="hot"), where(jobs, solver="admm"))
    assert (race.won, race.ratio_text()) == (won, text)


def absolute(solver, **fields):
    return job(solver, {"restart": True}, experiment="absolute_kkt", **fields)


CAPPED = {"status": "max_iter", "iterations": 100_000}


@pytest.mark.parametrize(
    "more, verdict",
    [
        ([], "in part"),
        ([absolute("hot", pair=1, **CAPPED), absolute("admm", pair=1, **CAPPED)], "no"),
        # HOT's cap is not forgotten because ADMM did not run that pair.
        ([absolute("hot", pair=1, **CAPPED)], "no"),
        # A cap under HOT's own count decides nothing.
        ([absolute("hot", pair=1, iterations=10**6), absolute("admm", pair=1, **CAPPED)], "not measured"),
    ],
)
def test_a_cap_counts_against_the_solver_that_met_it(more, verdict):
    jobs = absolute("hot"), absolute("admm", **CAPPED), *more
    assert claim(claims.residuals, "fewer iterations", *jobs).verdict == verdict


@pytest.mark.parametrize(
    "sizes, pairs, verdict, words",
    [
        (4, 10, "yes", "8 of 8 cases."),
        (3, 10, "in part", "6 of 6 cases that ran, of the paper's 8."),
        (4, 9, "in part", "Each had 9 of the paper's 10 pairs."),
    ],
)
def test_only_the_papers_whole_experiment_earns_a_yes(sizes, pairs, verdict, words):
    jobs = [
        job(solver, seconds=seconds, data=data, res=64 * 2**size, pair=pair, preset="paper")
        for solver, seconds in (("hot", 1.0), ("admm", 2.0))
        for data, size, pair in product(("classic_paper", "shapes_paper"), range(sizes), range(pairs))
    ]
    found = claim(speed_claims.against_admm, "same back end", *jobs)
    assert found.verdict == verdict and words in found.here


def test_each_back_end_has_its_own_verdict_and_its_losses_are_named():
    torch = {"settings": {"backend": "torch"}}
    jobs = [job(seconds=1.0), job(seconds=10.0, **torch), job("network_simplex", seconds=5.0)]
    jobs += [job("admm", seconds=2.0), job("admm", seconds=20.0, **torch)]
    jobs = frame_of([one | {"experiment": "recovery"} for one in jobs])
    in_numba, in_torch = speed_claims.with_recovery(jobs)
    assert "numba" in in_numba.claim and "2 of 2 cases that ran, of the paper's 20" in in_numba.here
    assert "1 of 2 cases" in in_torch.here and "loses to the network simplex in 1 of 1" in in_torch.here


def test_the_tuned_sinkhorn_gets_no_verdict_and_what_cannot_be_tested_is_listed_apart():
    jobs = [job(seconds=10.0), sinkhorn(True, seconds=2.0), sinkhorn(False, status="time_limit", seconds=270)]
    jobs.append(job("gurobi", status="skipped", reason="needs a licence", **NO_ANSWER))
    plain, tuned = (claim(speed_claims.against_baselines, words, *jobs) for words in ("convol", "tuned"))
    assert "at least 27.0×" in plain.here and "19.5" in plain.paper
    assert "0.200×" in tuned.here and (tuned.paper, tuned.verdict) == ("not in the paper", "–")
    tested, untested = map(rows, claims.tables(frame_of(jobs)))
    assert [row["Needs"] for row in untested] == ["a licence", *["a GPU"] * 6]
    assert not [row for row in tested if "GPU" in row["Claim"] or "Gurobi" in row["Claim"]]


def test_a_limit_under_hots_own_time_decides_nothing():
    jobs = job(seconds=20.0), sinkhorn(False, status="time_limit", seconds=10.0)
    assert claim(speed_claims.against_baselines, "convolutional", *jobs).verdict == "not measured"


@pytest.mark.parametrize(
    "first, second, verdict",
    [
        ({}, {}, "a GPU"),
        (ON_GPU, ON_GPU, "yes"),
        (ON_GPU, ON_GPU | {"peak_gpu_memory_gb": 30.0}, "in part"),
        # A job that was refused names no GPU.
        (ON_GPU, {"status": "memory_limit", **NO_ANSWER}, "in part"),
    ],
)
def test_a_claim_about_a_gpu_needs_one(first, second, verdict):
    jobs = job(res=512, peak_memory_gb=3.0, **first), job(res=512, pair=1, peak_memory_gb=3.0, **second)
    assert claim(speed_claims.memory, "HOT solves", *jobs).verdict == verdict


def test_the_closed_form_is_not_judged_constant_on_a_cpu():
    jobs = [job("closed_form", experiment="linear_system", res=res, seconds=res**2) for res in (32, 64)]
    found = claim(speed_claims.linear_system, "does not grow", *jobs)
    assert found[2:] == ("It grows as M^1.00 in the number of bins M.", "a GPU")


@pytest.mark.parametrize(
    "network, verdict",
    [
        ({"sampling_floor": 1e-3}, "yes"),
        ({"sampling_floor": 1e-3, "iterations": 2000}, "in part"),
        ({"sampling_floor": 1.95e-3}, "no"),
        ({}, "not measured"),
        (CRASHED, "yes"),
    ],
)
def test_the_sampling_floor_is_not_held_against_the_network(network, verdict):
    circle = {"experiment": "neural_dual", "data": "ott_circle", "points": 128}
    trained = job("w2_neural_dual", {"potential": "icnn"}, gap=2e-3, iterations=20_000, **circle) | network
    jobs = [job(gap=1e-4, **circle), trained]
    jobs.append(jobs[0] | {"data": "ott_checkerboard"})
    jobs.append(trained | {"data": "ott_checkerboard", "config": {"solver": {"potential": "mlp"}}})
    assert claim(claims.neural, "sampling floor", *jobs).verdict == verdict


def test_other_data_is_no_evidence_beside_the_papers():
    jobs = [job(), job("admm", seconds=2.0)]
    for data in ("classic", "shapes_paper-standin"):
        jobs += [job(data=data, seconds=9.0), job("admm", data=data)]
    (row,) = rows(claims.tables(frame_of(jobs))[0], "HOT in numba is faster than ADMM in the same back end")
    assert row["Here"].startswith("It holds in 1 of 1 case that ran")
