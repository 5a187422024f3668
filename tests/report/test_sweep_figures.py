"""`hot figures` on a user's own sweeps, and what it may replace."""

import copy
import csv
import itertools
import json
import math
import random
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from hot import cli
from hot.report import build, grid_tables, make_report, sweep_figures, sweeps
from hot.report.records import every_record

RELEASED = json.loads((Path(__file__).parents[1] / "experiments/record_v1.json").read_text(encoding="utf-8"))
ERROR, WIDTH = "relative error against the optimum", "relative width of the proved bounds"


def job(folder, overrides=(), **fields):
    """A record of the released format, as these overrides would have made it."""
    record = copy.deepcopy(RELEASED) | fields
    config = record["config"]
    for key, value in dict(overrides).items():
        group, _, name = key.rpartition(".")
        if key in ("solver", "data"):
            config[key]["name"] = record[key] = value
        elif group:
            config[group][name] = value
        else:
            config[key] = record[key] = value
            if key in config["solver"]:
                config["solver"][key] = value
    Path(folder).mkdir(parents=True, exist_ok=True)
    path = Path(folder, f"{len(list(Path(folder).iterdir())):03}", "result.json")
    path.parent.mkdir()
    path.write_text(json.dumps(record))


def sweep(folder, choices, **fields):
    for values in itertools.product(*choices.values()):
        job(folder, zip(choices, values, strict=True), **fields)


def compared(folder):
    return sweeps.comparisons(sweeps.jobs_of(every_record(Path(folder))))


def drawn(folder, key):
    lines = compared(folder)[key]
    (figure,) = sweep_figures.figures(key, lines, [point.settings for line in lines for point in line.points])
    return figure


def values(panel, **look):
    """The (x, y) drawn in the panel's own coordinates."""
    return sorted(
        (x, y)
        for line in panel.lines
        if line.get_transform() == panel.transData and line.get_marker() != "None"
        if all(getattr(line, f"get_{key}")() == value for key, value in look.items())
        for x, y in line.get_xydata().tolist()
        if not math.isnan(x + y)
    )


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def contents(*folders):
    return {path: path.read_bytes() for name in folders for path in Path(name).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def quickly(monkeypatch):
    """For the tests of which files are written: one table, one figure, and no rendering."""
    monkeypatch.setattr(
        Figure, "savefig", lambda self, path, **_: Path(path).write_text(str(random.random()))
    )
    monkeypatch.setattr(build, "TABLES", (grid_tables.dotmark, grid_tables.recovery))
    moons = {"figures/moons": lambda records: Figure() if "moons" in set(records.experiment) else None}
    monkeypatch.setattr(build, "FIGURES", moons)


def test_a_sweep_is_drawn_and_tabled_with_means_over_its_pairs():
    for solver, res, pair in itertools.product(("hot", "admm"), (32, 64), (0, 1, 2)):
        seconds = res * (2 if solver == "admm" else 1) + (0, 1, 5)[pair]
        job("outputs", {"solver": solver, "res": res, "pair": pair}, seconds=seconds)
    assert cli.main(["figures"]) == 0
    folder = Path("paper_figures/sweeps/custom")
    assert {path.stem for path in folder.glob("*.png")} == {"against_res", "against_pair"}
    assert (folder / "against_res.png").read_bytes().startswith(b"\x89PNG")
    found = {(row["solver"], row["res"]): row for row in rows(folder / "means.csv")}
    assert [float(found["ADMM", "32"][f"time (s){part}"]) for part in ("", ", least", ", most")] == [
        66,
        64,
        69,
    ]
    assert len(rows(folder / "jobs.csv")) == 12 and not Path("paper_figures/figures").exists()
    figure = drawn("outputs", "res")
    assert values(figure.axes[0]) == [(32, 34), (32, 66), (64, 66), (64, 130)]
    assert figure.axes[0].get_xscale() == "log" and "Classic stand-in" in figure.get_suptitle()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["HOT", "ADMM"]


def test_sweeps_in_one_folder_are_told_apart():
    sweep("runs", {"tol": (1e-3, 1e-5), "res": (16,)})
    sweep("runs", {"solver.check_every": (10, 50), "res": (32,)})
    sweep("runs", {"backend": ("numba", "torch"), "res": (64,)})
    sweep("runs", {"data.source": ("a.csv", "b.csv"), "data": ("files",)})
    job("runs", {"solver": "admm", "res": 128})
    sizes = {key: [len(line.points) for line in lines] for key, lines in compared("runs").items()}
    assert sizes == {"tol": [2], "solver.check_every": [2], "backend": [2], "data.source": [2], "": [1]}
    assert [name.get_text() for name in drawn("runs", "backend").axes[0].get_yticklabels()] == [
        "numba",
        "torch",
    ]


@pytest.mark.parametrize(
    "overrides, fields",
    [
        ({"max_iter": 900}, {}),
        ({"weights": [1, 2]}, {}),
        ({"metric": "cityblock"}, {}),
        ({}, {"data": "classic"}),
        ({}, {"source_sha256": "edited"}),
        ({}, {"machine": RELEASED["machine"] | {"gpu": "A100"}}),
        ({}, {"machine": RELEASED["machine"] | {"cores": 64}}),
    ],
)
def test_only_pairs_and_seeds_are_averaged(overrides, fields):
    job("runs")
    job("runs", {"pair": 1, "seed": 3, "metric": "sqeuclidean", "rtol": None, "timed": True})
    job("runs", {"pair": 2} | overrides, **fields)
    points = sweeps.points_of(sweeps.jobs_of(every_record(Path("runs"))))
    assert sorted(len(point.jobs) for point in points) == [1, 2]


@pytest.mark.parametrize("seed", range(4))
def test_every_job_of_any_folder_is_in_a_figure(seed):
    choices = {"solver": ("hot", "admm"), "res": (8, 16), "rtol": (None, 0.1, 0.01), "pair": (0, 1)}
    choices |= {"data": ("classic", "shapes"), "solver.restart": (True, False), "threads": (1, 2)}
    everything = list(itertools.product(*choices.values()))
    for index, chosen in enumerate(random.Random(seed).sample(everything, 4 + 25 * seed)):
        job("runs", zip(choices, chosen, strict=True), iterations=index)
    lines = [line for along in compared("runs").values() for line in sum(sweep_figures._batches(along), [])]
    shown = {own["iterations"] for line in lines for point in line.points for own in point.jobs}
    assert shown == set(range(4 + 25 * seed))


def test_jobs_that_did_not_finish_are_marked_and_give_no_time():
    job("runs", {"res": 8}, seconds=1.0, value_error=1e-5)
    job("runs", {"res": 16}, seconds=2.0, value_error=1e-4)
    job("runs", {"res": 16, "pair": 1}, status="time_limit", seconds=50.0, value=0.0, value_error=1.0)
    job("runs", {"res": 32}, status="max_iter", seconds=9.0, value_error=1e-2)
    job("runs", {"res": 64}, status="time_limit", seconds=50.0, value=0.0, value_error=1.0)
    figure = drawn("runs", "res")
    time, _, error = figure.axes
    assert values(time) == [(8, 1), (16, 2)] and values(time, markerfacecolor="white") == [(16, 2)]
    assert values(error, markerfacecolor="white") == [(16, 1e-4), (32, 1e-2)] and len(values(error)) == 3
    marks = [line.get_xdata()[0] for line in time.lines if line.get_transform() != time.transData]
    assert sorted(marks) == [16, 32, 64]
    assert "not finished: time limit" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_mean_over_other_pairs_is_marked():
    sweep("runs", {"res": (8, 16), "pair": (0, 1)})
    job("runs", {"res": 32})
    assert [(text.get_text(), text.xy[0]) for text in drawn("runs", "res").axes[0].texts] == [("n=1", 32)]


def test_without_an_optimum_the_bounds_stand_in_under_their_own_name():
    job("runs", {"res": 8}, value_error=0.0, lower_bound=4.0, upper_bound=4.0)
    job("runs", {"res": 256}, value_error=None, lower_bound=3.0, upper_bound=4.0)
    panels = {" ".join(panel.get_ylabel().lower().split()): panel for panel in drawn("runs", "res").axes}
    assert values(panels[ERROR]) == [(8, 0)] and values(panels[WIDTH]) == [(8, 0), (256, 0.25)]
    assert panels[WIDTH].get_ylim()[0] == 0


def test_a_sweep_with_no_number_has_a_table_and_no_figure(capsys):
    sweep("outputs", {"res": (8, 16)}, status="crashed")
    assert build.main([]) == 0
    assert "Left out sweeps/custom/against_res" in capsys.readouterr().out and not list(Path().rglob("*.png"))
    assert [row["jobs"] for row in rows("paper_figures/sweeps/custom/means.csv")] == ["1 crashed"] * 2


def test_fewer_records_replace_nothing_until_forced(quickly, capsys):
    for records in ("many", "few"):
        job(records, {"experiment": "dotmark", "preset": "cpu", "res": 64})
        job(records)
    job("many", {"experiment": "moons", "preset": "cpu"})
    job("many", {"res": 16})
    make_report("many", "out")
    Path("out/figures/mine.png").write_text("mine")
    before = contents("out")
    assert "tables/recovery" in capsys.readouterr().out and not Path("out/tables/recovery.md").exists()
    assert make_report("few", "out") == [] and contents("out") == before
    assert capsys.readouterr().out.count("--force") == 3
    assert build.main(["--records", "few", "--output", "out", "--force"]) == 0
    assert [path.name for path in Path("out/figures").iterdir()] == ["mine.png"]
    assert not Path("out/sweeps/custom/against_res.png").exists()


def test_a_sweep_is_added_to_a_folder_that_has_no_manifest(quickly):
    job("outputs")
    Path("paper_figures/tables").mkdir(parents=True)
    Path("paper_figures/README.md").write_text("# Tables and figures\n\n[csv](tables/machines.csv)\n")
    Path("paper_figures/tables/machines.csv").write_text('Experiment,Jobs\ndotmark,"2 finished, 1 skipped"\n')
    assert build.main([]) == 0
    assert Path("paper_figures/tables/machines.csv").is_file()
    index = Path("paper_figures/README.md").read_text(encoding="utf-8")
    assert "(tables/machines.csv)" in index and "(sweeps/custom/README.md)" in index


def test_a_key_that_a_solver_ignores_makes_no_series_of_it():
    sweep("outputs", {"solver": ["hot", "exact"], "res": [8, 16], "tol": [1e-4, 1e-6]})
    for path in Path("outputs").rglob("result.json"):
        record = json.loads(path.read_text())
        if record["solver"] == "exact":
            del record["config"]["solver"]["tol"]
            path.write_text(json.dumps(record))
    found = sweeps.comparisons(sweeps.jobs_of(every_record(Path("outputs"))))
    series = [(line.settings["solver"], line.settings.get("tol"), len(line.points)) for line in found["res"]]
    assert series == [("hot", 1e-6, 2), ("hot", 1e-4, 2), ("exact", None, 2)]
    # Against the key itself, the solver that ignores it is a line to compare with.
    assert found.keys() == {"res", "tol"} and len(found["tol"]) == 4


def test_the_means_have_the_papers_gap_and_feaserr(quickly):
    for pair, error in enumerate((1e-4, 3e-4)):
        job("outputs", {"pair": pair}, gap=error, feaserr=error / 100)
    make_report("outputs", "out")
    (row,) = csv.DictReader(Path("out/sweeps/custom/means.csv").read_text(encoding="utf-8").splitlines())
    assert (row["gap"], row["feaserr"]) == ("2.00e-04", "2.00e-06")


@pytest.mark.parametrize("name", ["README.md", "manifest.json"])
def test_files_of_others_are_not_replaced(name, capsys):
    job("outputs")
    Path(name).write_text("mine")
    assert build.main(["--output", "."]) == 2
    assert name in capsys.readouterr().err and Path(name).read_text() == "mine"


def test_in_a_clone_only_committed_records_reach_tracked_files(quickly):
    page = Path("docs/reproduction.md")
    page.parent.mkdir()
    page.write_text("<!-- table: dotmark -->\n<!-- end -->\n")
    committed = {"experiment": "dotmark", "preset": "cpu", "res": 64}
    job("outputs/cpu", committed, seconds=1.25)
    assert build.main(["--publish"]) == 0 and "1.25" in page.read_text(encoding="utf-8")
    before = contents("paper_figures", "docs")
    assert build.main([]) == 0 and "1.25" in Path("outputs/figures/tables/dotmark.md").read_text("utf-8")

    job("outputs/local/cpu", committed | {"pair": 1}, seconds=7.75)
    assert build.main([]) == 0 and "7.75" in Path("outputs/figures/tables/dotmark.md").read_text("utf-8")
    job("outputs/paper", committed | {"preset": "paper"}, seconds=7.75)
    assert build.main([]) == 0
    assert build.main(["--records", "outputs/paper", "--output", "paper_figures"]) == 2
    assert build.main(["--preset", "paper", "--output", "paper_figures"]) == 2
    assert build.main(["--publish", "--records", "outputs/paper"]) == 2
    assert contents("paper_figures", "docs") == before
    assert build.main(["--output", "paper_figures"]) == 0 and contents("paper_figures", "docs") == before
