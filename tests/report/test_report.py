"""Tables and figures from made-up records, and from the committed ones."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from hot import cli
from hot.errors import InputError
from hot.report import build, claims, grid_tables, scaling
from hot.report.page import fill_page
from hot.report.records import load_records
from hot.report.table import Table, csv_text, latex_text, markdown_text

ROOT = Path(__file__).parents[2]
HOSTILE = "=cmd|x *a* <b>$\\oops{ 100% _c_\n# d"


def write(folder, **fields):
    record = {
        "format_version": 1,
        "task": "solve",
        "experiment": "dotmark",
        "preset": "cpu",
        "solver": "hot",
        "data": "classic",
        "res": 64,
        "pair": 0,
        "status": "converged",
        "seconds": 1.0,
        "value": 5.0,
        "iterations": 1700,
    } | fields
    path = folder / str(len(list(folder.iterdir()))) / "result.json"
    path.parent.mkdir()
    path.write_text(json.dumps(record))


def cell(table, column, *keys):
    header, *rows = csv.reader(table.csv().splitlines())
    (row,) = [row for row in rows if tuple(row[: len(keys)]) == keys]
    return row[header.index(column)]


def test_means_count_their_pairs_and_failures_say_why(tmp_path):
    write(tmp_path, seconds=1.0)
    write(tmp_path, seconds=4.0, pair=1)
    write(tmp_path, pair=2, status="time_limit", seconds=None, value=None)
    write(tmp_path, solver="admm", status="max_iter", seconds=7.0)
    write(tmp_path, solver="gurobi", status="skipped", reason="needs a licence", seconds=None, value=None)
    table = grid_tables.dotmark(load_records(tmp_path))
    times = {name: cell(table, name, "Classic", "64×64", "time (s)") for name in table.columns[3:]}
    assert (times["HOT"], times["ADMM"], times["Gurobi"]) == (
        "2.50",
        "7.00† (cap 1,700 iterations)",
        "needs a licence",
    )
    assert times["Network simplex"] == cell(table, "HOT", "Shapes", "512×512") == "not run"
    assert cell(table, "HOT", "Classic", "64×64", "pairs") == "2 + 1 time limit"
    assert "[0.67]" in table.beside_paper().markdown() and "0.67" not in table.csv()


def test_other_settings_never_share_a_mean(tmp_path):
    for tol, seconds in ((1e-6, 1.0), (1e-3, 3.0)):
        write(tmp_path, seconds=seconds, config={"solver": {"tol": tol}})
    table = grid_tables.dotmark(load_records(tmp_path))
    assert cell(table, "HOT, tol = 1e-06", "Classic", "64×64", "time (s)") == "1.00"
    assert cell(table, "HOT, tol = 0.001", "Classic", "64×64", "time (s)") == "3.00"


@pytest.mark.parametrize(
    "data, iterations, verdict",
    [("classic", 2100, "in part"), ("classic", 2200, "no"), ("classic-standin", 1700, "not measured")],
)
def test_a_verdict_follows_the_records(tmp_path, data, iterations, verdict):
    write(tmp_path, data=data, iterations=iterations)
    table = claims.tables(load_records(tmp_path))[0]
    assert cell(table, "Reproduces", "HOT's mean iterations are within 25% of the main table's") == verdict


def test_exponents_are_in_the_number_of_bins(tmp_path):
    for res in (16, 32, 64):
        write(tmp_path, res=res, seconds=1e-5 * res**3)
    assert scaling.exponent(load_records(tmp_path), "seconds") == (pytest.approx(1.5), "16–64")


def test_damaged_and_later_records_are_left_out_with_a_warning(tmp_path):
    write(tmp_path)
    write(tmp_path, format_version=2, pair=1)
    (tmp_path / "result.json").write_text("{")
    with pytest.warns(UserWarning, match="left out") as caught:
        assert len(load_records(tmp_path)) == 1
    assert len(caught) == 2


def test_text_stays_text():
    assert markdown_text("a|b *c* <i>\n[d]") == r"a\|b \*c\* &lt;i&gt; \[d]"
    assert latex_text(r"5% \x_1 & $") == r"5\% \textbackslash{}x\_1 \& \$"
    assert [csv_text(text) for text in ("=1+1", "-1.5", "@x")] == ["'=1+1", "-1.5", "'@x"]


def test_odd_names_are_drawn_and_missing_experiments_left_out(tmp_path):
    records, output = tmp_path / "records", tmp_path / "figures"
    records.mkdir()
    write(records, data=HOSTILE, solver=HOSTILE, experiment="scaling", study="resolution")
    write(records, data=HOSTILE, experiment=None)
    assert build.main(["--records", str(records), "--output", str(output)]) == 0
    assert latex_text(HOSTILE) in (output / "tables/other_runs.tex").read_text(encoding="utf-8")
    assert not (output / "tables/moons.md").exists()
    for name in ("figures/scaling", "sweeps/cpu/side_by_side"):
        assert (output / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (output / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_no_records_is_an_error_that_writes_nothing(tmp_path, capsys):
    assert cli.main(["figures", "--records", str(tmp_path), "--output", str(tmp_path / "figures")]) == 2
    assert "no result.json" in capsys.readouterr().err and not (tmp_path / "figures").exists()


def test_a_page_keeps_its_prose():
    table = Table("one", "Caption.", ["a"], [["b"]])
    page = fill_page("before\n<!-- table: one -->\nold\n<!-- end -->\nafter\n", [table])
    assert page == f"before\n<!-- table: one -->\n\n{table.markdown()}\n<!-- end -->\nafter\n"
    with pytest.raises(InputError, match="two"):
        fill_page("<!-- table: two -->\n<!-- end -->", [table])


def test_the_committed_tables_and_page_are_those_of_the_committed_records():
    records = load_records(ROOT / "outputs/cpu")
    tables = build.paper_tables(records)
    for table in tables:
        assert (ROOT / f"paper_figures/tables/{table.name}.csv").read_text(encoding="utf-8") == table.csv()
    page = (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    assert fill_page(page, tables) == page


def test_drawing_loads_no_solver():
    code = "import sys, hot.report; print(*{'numba', 'torch', 'hydra', 'wandb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
