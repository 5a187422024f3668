"""Each rule of the verdicts, on records whose verdict is plain to see."""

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
        ({}, {"status": "memory_limit", **NO_ANSWER}, True, "ADMM: 1 memory limit"),
        ({}, {"status": "skipped", **NO_ANSWER}, False, "skipped"),
        (CRASHED, {"seconds": 3.0}, False, "HOT: 1 crashed"),
        (
            {"status": "max_iter"},
            {"status": "max_iter"},
            False,
            "HOT: 1 iteration cap, ADMM: 1 iteration cap",
        ),
    ],
)
def test_a_failure_counts_against_its_solver(hot, rival, won, text):
    jobs = frame_of([job(**hot), job("admm", **rival)])
    race = contest(where(jobs, solver="hot"), where(jobs, solver="admm"))
    assert (race.won, race.ratio_text()) == (won, text)


def test_hot_has_not_won_where_both_hit_the_cap():
    def run(solver, pair, **fields):
        return job(solver, {"restart": True}, experiment="absolute_kkt", pair=pair, **fields)

    cap = {"status": "max_iter", "iterations": 100_000}
    jobs = [run("hot", 0), run("admm", 0, **cap), run("hot", 1, **cap), run("admm", 1, **cap)]
    found = claim(claims.residuals, "absolute residual", *jobs)
    assert found.here.startswith("in 1 of 2 pairs") and found.verdict == "in part"
    # Nor is a cap forgotten because ADMM did not run that pair.
    assert claim(claims.residuals, "absolute residual", *jobs[:3]).verdict == "in part"


def test_a_sinkhorn_meets_both_back_ends_on_the_same_pairs():
    jobs = [
        *(job(seconds=1.0), job(pair=1, seconds=50.0), job(settings={"backend": "torch"}, seconds=10.0)),
        *(
            sinkhorn(True, seconds=2.0),
            sinkhorn(True, pair=1),
            sinkhorn(False, status="time_limit", seconds=270),
        ),
    ]
    found = {row.claim.split(": ")[-1]: row for row in speed_claims.against_baselines(frame_of(jobs))}
    plain, tuned = (found[f"Conv. Sinkhorn, {kind}, λ = 0.01%"] for kind in ("plain", "tuned"))
    assert plain[2:] == ("1 pair on a CPU: numba at least 270×; torch at least 27.0×", "yes")
    assert tuned.here == "1 pair on a CPU: numba 2.00×; torch 0.200×, so HOT is the slower one"
    assert "19.5" in plain.paper and (tuned.paper, tuned.verdict) == ("not in the paper", "–")
    assert found["On a GPU, HOT is faster by the published factors"].verdict == "not measured"


def test_a_limit_under_hots_own_time_decides_nothing():
    jobs = job(seconds=20.0), sinkhorn(False, status="time_limit", seconds=10.0)
    assert claim(speed_claims.against_baselines, "plain", *jobs).verdict == "not measured"


@pytest.mark.parametrize(
    "first, second, verdict",
    [
        ({}, {}, "not measured"),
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
    assert found[2:] == ("no GPU run; on a CPU, it grows as M^1.00", "not measured")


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
    assert claim(claims.neural, "sampling floor", job(gap=1e-4, **circle), trained).verdict == verdict


def test_other_data_is_no_evidence_beside_the_papers():
    jobs = [job(), job("admm", seconds=2.0)]
    for data in ("classic", "shapes_paper-standin"):
        jobs += [job(data=data, seconds=9.0), job("admm", data=data)]
    (row,) = rows(claims.claims(frame_of(jobs)), "HOT is faster than ADMM")
    assert (row["Here"], row["Reproduces"]) == ("in 1 of 1 cases", "yes")
