"""Jobs on other metrics, mass rules, dimensions and tasks, and the records that came before them."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import ot
import pytest
from hydra import compose, initialize_config_dir
from job_support import ROOT, records
from scipy.spatial.distance import cdist

from hot.experiments import records as record_files
from hot.experiments.config import job_config
from hot.experiments.datasets import load_dataset
from hot.experiments.datasets.changes import CHANGES
from hot.experiments.main import main
from hot.experiments.paths import CONFIGS
from hot.io import READING_OPTIONS
from hot.problem import grid_problem
from hot.report.records import load_records

pytestmark = pytest.mark.usefixtures("workdir")

FILES = "data=files data.source=a.npy data.target=b.npy"
SWEEP = ["-m", "solver=exact", "logger=none"]


def config_of(overrides):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return job_config(compose("config", overrides.split()))


def job(overrides, status=0):
    assert main(["solver=exact", *overrides.split(), "logger=none", "hydra.run.dir=job"]) == status
    return record_files.read_record(Path("job"))


def test_each_problem_on_the_same_data_has_its_own_record_and_reference():
    np.save("a.npy", [[3, 0, 0, 1]])
    np.save("b.npy", [[0, 2, 0, 0]])
    for jobs in ("metric=sqeuclidean,cityblock", "mass=2 solver=pot_emd", "penalty=5 solver=exact,pot_emd"):
        assert main([*SWEEP, *FILES.split(), *jobs.split()]) == 0
    found = {(r["solver"], r["metric"], r["mass"], r["penalty"]): r for r in records("outputs").values()}
    refused = found.pop(("pot_emd", "sqeuclidean", None, 5))
    assert refused["status"] == "skipped" and "penalty=" in refused["reason"]
    optima = {("sqeuclidean", None, None): 1.75, ("cityblock", None, None): 1.25}
    optima |= {("sqeuclidean", 2, None): 2, ("sqeuclidean", None, 5): 12}
    assert len(found) == 4
    for (_, *problem), record in found.items():
        assert (record["value"], record["reference"]) == pytest.approx([optima[tuple(problem)]] * 2)
    assert found["exact", "cityblock", None, None]["distance"] == pytest.approx(1.25)
    assert len(load_records(Path("outputs"))) == 5


def test_jobs_take_powers_periods_and_the_sphere():
    np.save("a.npy", [[1, 0, 0, 0]])
    np.save("b.npy", [[0, 0, 0, 1]])
    for jobs in ("period=[null,4],5", "metric=chebyshev power=1,3", "period=5 solver=pot_emd"):
        assert main([*SWEEP, *FILES.split(), *jobs.split()]) == 0
    found = [record for record in records("outputs").values() if record["solver"] == "exact"]
    assert sorted(record["value"] for record in found) == pytest.approx([1, 3, 4, 27])
    assert sorted(record["distance"] for record in found) == pytest.approx([1, 2, 3, 3])
    assert all(record["reference"] == pytest.approx(record["value"]) for record in found)
    assert len(load_records(Path("outputs"))) == 5
    Path("pole.csv").write_text("lon,lat\n170,90\n")
    Path("equator.csv").write_text("lat,lon\n0,-100\n")
    record = job("data=files data.source=pole.csv data.target=equator.csv metric=great_circle")
    assert record["distance"] == pytest.approx(np.pi / 2 * 6371.0088)


def test_generated_volumes_are_named_as_such_and_their_mass_is_a_share(capsys):
    overrides = "data=volumes data.kind=smooth res=4 metric=euclidean mass=0.5"
    record, arrays = job(overrides), load_dataset(config_of(overrides)).arrays
    points = np.indices((4, 4, 4)).reshape(3, -1).T
    truth = ot.partial.partial_wasserstein2(
        arrays["a"].ravel(), arrays["b"].ravel(), cdist(points, points), 0.5
    )
    assert (record["data"], record["shape"], arrays["a"].sum()) == (
        "generated-smooth",
        [4, 4, 4],
        pytest.approx(1),
    )
    assert record["value"] == pytest.approx(truth, abs=1e-12)
    assert "W2" not in capsys.readouterr().out


def test_your_own_volumes_points_and_gaps(capsys):
    a, b = np.zeros((2, 2, 3, 4))
    a[0, 0, 0] = b[1, 2, 2] = 1
    a[1, 1, 1] = b[1, 1, 1] = -9999
    np.savez("both.npz", before=a, after=b)
    volumes = "data=volumes data.source=both.npz data.target=both.npz data.select=[before,after]"
    job(volumes, status=2)
    assert "--nodata is data.nodata=" in capsys.readouterr().err
    assert job(f"{volumes} data.nodata=-9999")["distance"] == pytest.approx(3)
    Path("a.csv").write_text("x,y,weight\n0,0,1\n1.5,0.25,2\n0.3,7,1\n")
    Path("b.csv").write_text("x,y,weight\n3,4,1\n4.5,4.25,2\n3.3,11,1\n")
    assert job("data=files data.source=a.csv data.target=b.csv rtol=1e-9")["distance"] == pytest.approx(5)


def test_a_mass_that_may_be_a_share_warns_until_the_job_says_what_it_means(capfd, recwarn):
    np.save("a.npy", [[3, 0, 0, 1]])
    np.save("b.npy", [[0, 2, 0, 0]])
    for said, count in (("", 1), ("data.absolute_mass=true", 0)):
        assert job(f"{FILES} mass=0.5 {said}")["value"] == pytest.approx(0.5)
        heard = capfd.readouterr().err + "".join(str(warning.message) for warning in recwarn)
        assert heard.count("own units") == heard.count("data.absolute_mass=true") == count
        recwarn.clear()


def test_data_files_has_every_option_of_the_reader():
    assert config_of(FILES)["data"].keys() >= set(READING_OPTIONS)


def test_the_brain_is_read_or_stood_in_for(workdir, monkeypatch):
    monkeypatch.delenv("VOLUMES_DIR", raising=False)
    standin = load_dataset(config_of("data=brain res=16 benchmark=true"))
    assert standin.name == "generated-shells" and "VOLUMES_DIR" in standin.notice
    assert "gridot_value" not in standin.facts and (standin.arrays["a"] == 0).mean() == pytest.approx(
        0.75, abs=0.01
    )
    np.savez("brain16.npz", grey=standin.arrays["b"], white=standin.arrays["a"])
    monkeypatch.setenv("VOLUMES_DIR", str(workdir))
    brain = load_dataset(config_of("data=brain res=16 benchmark=true"))
    assert brain.name == "brain" and np.array_equal(brain.arrays["a"], standin.arrays["b"])
    assert brain.facts["gridot_value"] == pytest.approx(2.260439)


def test_every_change_is_another_valid_problem_under_its_own_name():
    config, checksums = config_of("data=altered res=8"), set()
    for change in CHANGES:
        data = load_dataset(config | {"data": config["data"] | {"change": change}})
        assert (
            data.name == f"classic-standin-{change}"
            and list(grid_problem(**data.arrays).shape) == data.facts["shape"]
        )
        checksums.add(data.sha256)
    assert len(checksums) == len(CHANGES)
    large = load_dataset(config | {"res": 1024})
    assert large.name == "classic-standin-enlarged" and large.arrays["a"].min() >= 0
    assert (large.arrays["a"][::2] != large.arrays["a"][1::2]).mean() > 0.5


@pytest.mark.parametrize("solver", ["exact", "hot"])
def test_a_barycenter_of_files(solver):
    for name, place in (("a", 0), ("b", 0), ("c", 8)):
        np.save(f"{name}.npy", np.eye(9)[[place, place]])
    files = "data=files data.source=[a.npy,b.npy] data.target=c.npy"
    record = job(f"task=barycenter solver={solver} {files} weights=[1,2,1]")
    assert record["lower_bound"] - 1e-9 <= 12 <= record["upper_bound"] + 1e-9 < 12.5
    assert np.load("job/barycenter.npz")["histogram"].sum(0).argmax() == 2


def test_a_glob_of_files_gives_a_job_for_each():
    Path("maps").mkdir()
    for name, row in (("é, 1.csv", "1,0,0"), ("2.csv", "0,1,0"), ("3.txt", "0,0,1")):
        Path("maps", name).write_text(f"{row}\n{row}\n")
    assert main([*SWEEP, "data=files", "data.source=glob(maps/*.csv)", "data.target=maps/3.txt"]) == 0
    assert sorted(row["value"] for row in records("outputs").values()) == pytest.approx([1, 4])


def test_a_legacy_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    job("res=4")
    printed = console.buffer.getvalue().decode("cp1252")
    assert "1001->1002 at 4×4" in printed and "<= W2² <=" in printed


@pytest.mark.parametrize(
    ("overrides", "fingerprint"),
    [
        ("res=8", json.loads((ROOT / "tests/experiments/record_v1.json").read_text())["fingerprint"]),
        ("solver=hot_multiscale data=shapes res=8", "412d4d742be1364e58cf4eba"),
        (f"solver=exact {FILES}", "7119bf9bd13c689eee1161d1"),
        (f"solver=admm {FILES} data.spacing=[3,1]", "1ae9a56bb9c03b812bef028c"),
        (f"solver=pot_emd {FILES} data.spacing=2", "a11dc6b95ef830cded1729a7"),
    ],
)
def test_a_job_has_the_fingerprint_that_the_first_release_gave_it(overrides, fingerprint, monkeypatch):
    monkeypatch.setattr(record_files, "versions", lambda: {"hot": "0.1.0"})
    np.save("a.npy", [[1, 0, 0]])
    np.save("b.npy", [[0, 0, 1]])
    config = config_of(overrides)
    data = load_dataset(config)
    assert record_files.new_record(config, data)["fingerprint"] == fingerprint
    for change in ({"metric": "cityblock"}, {"mass": 0.5}, {"penalty": 0.0}, {"rtol": 1e-3}):
        assert record_files.new_record(config | change, data)["fingerprint"] != fingerprint
