"""A text grid as people save it reads as the clean one, or is refused with its cause."""

import re

import numpy as np
import pandas as pd
import pytest

from hot import InputError, ProblemTooLarge
from hot.io import InputWarning, read_grid, read_pair, text

pytestmark = pytest.mark.filterwarnings("error::hot.io.InputWarning")

GRID = [[1.5, 2, 0], [4, 5.25, 1009.125]]
CLEAN = "1.5,2,0\n4,5.25,1009.125\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "données (copie 2).CSV"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(path, **options).tolist()

    return read


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "code page": ("Densité,Größe,µ\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank lines": "\n1.5,2,0\n  \n\n4,5.25,1009.125\n\n,,\n",
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  1.5  2     0\n  4    5.25  1009.125  ",
    "comma and space": CLEAN.replace(",", ", "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "spreadsheet margin": ",,,\n,1.5,2,0\n,4,5.25,1009.125\n",
    "decimal commas": "1,5;2;0\n4;5,25;1009,125\n",
    "decimal commas and tabs": "1,5\t2\t0\n4\t5,25\t1009,125\n",
    "decimal commas and spaces": "1,5 2 0\n4 5,25 1009,125\n",
    "quoted decimal commas": '"1,5",2,0\n4,"5,25","1009,125"\n',
    "thousands commas": '1.5,2,0\n4,5.25,"1,009.125"\n',
    "thousands points": "1,5;2;0\n4;5,25;1.009,125\n",
    "thousands spaces": "1,5;2;0\n4;5,25;1\u202f009,125\n",
    "exponents": "1.5e0,2E+00,0\n4,0.525D1,1009.125\n",
    "full-width digits": CLEAN.replace("2,0", "２,０"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "comments and fences": "```csv\n# made on 3 May, 2024\n#####\n" + CLEAN + "```\n",
    "title": "Run 7; left camera\n\n" + CLEAN,
    "padded title": "Counts,,\n,,\n" + CLEAN,
    "details": "Exported,2024-05-03\nExposure,20\n\n" + CLEAN,
    "wide details over a header": "Size,2,3\na,b,c\n" + CLEAN,
    "header and units": "a,b,c\nkg,kg,kg\n" + CLEAN,
    "named rows": "north,1.5,2,0\nsouth,4,5.25,1009.125\n",
    "coordinates": "lat,10.0,15.0,20.0\n50.5,1.5,2,0\n51,4,5.25,1009.125\n",
    "coordinates down": "depth (m),a,b,c\n0.5,1.5,2,0\n2,4,5.25,1009.125\n",
    "coordinates across": "id,5,10,20\nnorth,1.5,2,0\nsouth,4,5.25,1009.125\n",
    "comments at the ends": "1.5,2,0  # first\n4,5.25,1009.125 # second\n",
    "named index": "id,a,b,c\n1,1.5,2,0\n2,4,5.25,1009.125\n",
    "R write.csv": '"","V1","V2","V3"\n"1",1.5,2,0\n"2",4,5.25,1009.125\n',
    "R write.csv2": '"";"V1";"V2";"V3"\n"1";1,5;2;0\n"2";4;5,25;1009,125\n',
    "R write.table": '"V1" "V2" "V3"\n"1" 1.5 2 0\n"2" 4 5.25 1009.125\n',
    "R without column names": '"7" 1.5 2 0\n"9" 4 5.25 1009.125\n',
    "R numbered columns": '"1","2","3"\n' + CLEAN,
    "R print": "     [,1] [,2] [,3]\n[1,] 1.5 2 0\n[2,] 4 5.25 1009.125\n",
    "pandas": pd.DataFrame(GRID).to_csv(),
    "pandas tabs": pd.DataFrame(GRID).to_csv(sep="\t"),
    "pandas spaces": pd.DataFrame(GRID).to_csv(sep=" "),
    "pandas in German": pd.DataFrame(GRID).to_csv(sep=";", decimal=","),
    "pandas named": pd.DataFrame(GRID, index=[10, 30], columns=list("abc")).to_csv(),
    "pandas index label": pd.DataFrame(GRID).to_csv(index_label="y"),
    "pandas under a title": "Counts\n" + pd.DataFrame(GRID).to_csv(),
    "pandas print": pd.DataFrame(GRID).to_string(),
}


@pytest.mark.parametrize("name", SAME)
def test_saved_forms_read_as_the_clean_grid(read, name):
    assert read(SAME[name]) == GRID


@pytest.mark.parametrize(
    ("content", "grid"),
    [
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("0,1,2\n", [[0, 1, 2]]),
        ("3\n0\n1.5\n", [[3], [0], [1.5]]),
        ("7", [[7]]),
        ("001,020\n300,004\n", [[1, 20], [300, 4]]),
        ("1,250;0\n3,500;2,125\n", [[1.25, 0], [3.5, 2.125]]),
    ],
)
def test_plain_grids_lose_nothing(read, content, grid):
    assert read(content) == grid


@pytest.mark.parametrize(
    ("content", "flag", "options", "grid"),
    [
        ("0,1,2\n5,7,9\n", "--header yes", {"header": True}, [[5, 7, 9]]),
        ("0,1,2\n5,7,9\n", "--header no", {"header": False}, [[0, 1, 2], [5, 7, 9]]),
        ("0,5\n1,9\n2,4\n", "--index yes", {"index": True}, [[5], [9], [4]]),
        ("0,5\n1,9\n2,4\n", "--index no", {"index": False}, [[0, 5], [1, 9], [2, 4]]),
        ("a,b\n1,5\n2,9\n3,4\n", "--index yes", {"index": True}, [[5], [9], [4]]),
        ("V1,V2\n7,1,2\n9,3,4\n", "--index yes", {"index": True}, [[1, 2], [3, 4]]),
        (",.5,1\n10,3,4\n", "--header yes --index yes", {"header": True, "index": True}, [[3, 4]]),
        ("1.250;7\n", "--decimal comma", {"decimal": "comma"}, [[1250, 7]]),
        ("1,250;7\n", "--decimal point", {"decimal": "point"}, [[1250, 7]]),
        ("1,05\n2,5\n", "--decimal comma", {"decimal": ","}, [[1.05], [2.5]]),
        ("1,05\n2,5\n", "--delimiter comma", {"delimiter": "comma"}, [[1, 5], [2, 5]]),
        ("3:4\n5:6\n", "--delimiter", {"delimiter": ":"}, [[3, 4], [5, 6]]),
        ("2 3\n7 8 9\n4 5 6\n", "--skip-rows 1", {"skip_rows": 1}, [[7, 8, 9], [4, 5, 6]]),
        ("k,7,3,5\n9,1,2,3\n", "--header yes --index yes", {"header": True, "index": True}, [[1, 2, 3]]),
        ("Rows,2\n7,8\n4,5\n", "--skip-rows 1", {"skip_rows": 1}, [[7, 8], [4, 5]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, flag, options, grid):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert read(content, **options) == grid


@pytest.mark.parametrize(
    ("content", "grid", "note"),
    [
        (pd.DataFrame(GRID).to_csv(index=False), GRID, "--header no"),
        (pd.DataFrame(GRID * 2).to_csv(header=False), GRID * 2, "--index no"),
        ("0,1\n5,0\n", [[0, 1], [5, 0]], "--header yes"),
        ("0,1,2\n3,4,5\n6,7,8\n", np.arange(9).reshape(3, 3).tolist(), "--header yes"),
        ("My small grid\n0 1 2\n5 7 9\n", [[0, 1, 2], [5, 7, 9]], "--skip-rows 2"),
        ("3,2\n,\n5,4\n", [[3, 2], [5, 4]], "line 2 has only separators"),
        ("x,y\n3,2\n5,4\n", [[3, 2], [5, 4]], "list of points"),
        ("5,2,ok\n3,4,ok\n", [[5, 2], [3, 4]], "column 3 holds notes"),
        ("a,b,note\n5,2,\n3,4,see above\n", [[5, 2], [3, 4]], "column 3 holds notes"),
        ("5,2,run 1\n3,4,runs 2 3\n", [[5, 2], [3, 4]], "column 3 holds notes"),
        ("5;ok;2\n3;n/a;4\n", [[5, 2], [3, 4]], "column 2 holds notes"),
        ("5 2 looks fine\n3 4\n", [[5, 2], [3, 4]], "column 3 holds notes"),
        ("dose,1.5,3\n20,5,2\n40,3,4\n", [[5, 2], [3, 4]], "read as labels"),
        ("city,2019,2020\nBern,5,2\nRome,3,4\n", [[5, 2], [3, 4]], "--header no"),
        ("1.250\t7\n", [[1.25, 7]], "--decimal comma"),
    ],
)
def test_a_likely_reading_is_not_taken_in_silence(read, content, grid, note):
    with pytest.warns(InputWarning, match=note):
        assert read(content) == grid


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of numbers"),
        ("5,2\n3,nan\n", "line 2, column 2 ('nan') is not finite"),
        ("5,2\n3,1e999\n", "line 2, column 2"),
        ("NA,NA\n3,4\n", "line 1, column 1 ('NA')"),
        ("#N/A,2\n3,4\n", "line 1, column 1 ('#N/A')"),
        ("5kg,2kg\n3,4\n", "line 1"),
        ("5,1_2\n3,4\n", "line 1, column 2"),
        ("5,2,1\n3,,4\n", "line 2, column 2 is empty"),
        ("5,2\n3,-4\n", "line 2, column 2 ('-4') is a negative mass"),
        ("0,0\n0,0\n", "no mass"),
        ("5,2,3\n4,5,6\n7,8", "truncated"),
        ("5,2\n4,5,6\n7,8,9\n", "line 1 has 2 cells"),
        ("a,5\nb,5,6\nc,8,9\n", "line 1 has 2 cells"),
        ("5,2\na,b\n7,8\n", "line 2, column 1"),
        ("a,b,c\n5,2,\n7,8,\n", "column 3 is empty"),
        ("1.5;2\n3,5;4\n", "decimal point but line 2, column 1 ('3,5') has a decimal comma"),
        (",a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "line 4 holds totals"),
        ("lat,10,15\n50,1,2\nTotal,1,2\n", "line 3 holds totals"),
        ("5,2\n3,oops\n", "line 2, column 2"),
        ("a,b,Sum\n4,2,6\n", "holds totals"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (b"PK\x03\x04" + bytes(40), "save the grid as CSV"),
        (bytes(range(1, 200)), "not text"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"données.*{re.escape(cause)}"):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_TEXT_BYTES", "MAX_TEXT_CELLS", "MAX_TEXT_LINES"])
def test_text_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(text, limit, 1)
    with pytest.raises(ProblemTooLarge, match="over the limit"):
        read(CLEAN)


def test_each_file_of_a_pair_can_have_its_own_options(tmp_path):
    (tmp_path / "a.csv").write_text("0,1,2\n5,7,9\n")
    (tmp_path / "b.csv").write_text("3,4,5\n")
    a, b = read_pair(tmp_path / "a.csv", tmp_path / "b.csv", header=(True, None))
    assert (a.tolist(), b.tolist()) == ([[5, 7, 9]], [[3, 4, 5]])


@pytest.mark.filterwarnings("default::hot.io.InputWarning")
def test_random_pandas_exports_are_never_misread_in_silence(read, recwarn):
    rng = np.random.default_rng(0)
    right = 0
    for _ in range(400):
        shape = rng.integers(2, 7, 2)
        grid = rng.integers(1, 4, shape) if rng.random() < 0.5 else (rng.random(shape) * 2000).round(2)
        frame = pd.DataFrame(grid, columns=[f"c{j}" for j in range(shape[1])] if rng.random() < 0.5 else None)
        sep, decimal = [",.", ";,", ";.", "\t.", "\t,", " .", ",,"][rng.integers(7)]
        content = frame.to_csv(sep=sep, decimal=decimal, header=rng.random() < 0.5, index=rng.random() < 0.5)
        recwarn.clear()
        try:
            same = read(content) == grid.tolist()
        except InputError as error:
            assert "--" in str(error), content
            continue
        assert same or any("--" in str(warning.message) for warning in recwarn), content
        right += same
    assert right > 300
