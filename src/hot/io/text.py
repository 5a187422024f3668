"""Read a grid of numbers from text, as people, spreadsheets, pandas and R save it."""

from __future__ import annotations

import codecs
import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import IO

from hot.errors import InputError, InputWarning, ProblemTooLarge
from hot.io.cells import Row, to_grid
from hot.io.labels import strip_labels
from hot.io.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, MAX_TEXT_LINES
from hot.runtime.arrays import Floats

MARK_NAMES = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code fences and comments. A row that opens with a spreadsheet error such as #N/A is not a comment.
NOT_DATA = re.compile(r"\s*(```|#(?![,;\t]|(#+|N/A|[A-Z][A-Z/0_]*[!?])([,;\t]| +[-+.\d]|(?<!#)$)))")
# The first pattern that a line matches gives its vote.
DELIMITER_SIGNS = (
    (";", re.compile(";")),
    (",", re.compile(r",[ \t]+[-+.\d\"]")),
    ("\t", re.compile(r"\S *\t\s*\S")),
    ("|", re.compile(r"\|")),
    (" ", re.compile(r"[\d.\"\]] +[-+.\d\"]")),
    (",", re.compile(",")),
)


@dataclass
class TextFormat:
    """What the caller knows about a text grid. Whatever is None is detected.

    Attributes:
        header: whether the first row names the columns.
        index: whether the first column names the rows.
        decimal: "." or ",", also spelt "point" and "comma".
        delimiter: one character, or "comma", "semicolon", "tab" or "space" (any run of blanks).
        skip_rows: lines to pass over at the top of the file.
    """

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    skip_rows: int | None = None

    def __post_init__(self) -> None:
        for name in ("header", "index"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True, False or None, not {getattr(self, name)!r}")
        if self.decimal is not None:
            self.decimal = MARK_NAMES.get(self.decimal, self.decimal)
            if self.decimal not in (".", ","):
                raise InputError(f"decimal must be point or comma, not {self.decimal!r}")
        if self.delimiter is not None:
            self.delimiter = MARK_NAMES.get(self.delimiter, self.delimiter)
            if not re.fullmatch(r'[^\w"\r\n.+-]', str(self.delimiter)):
                raise InputError(
                    f"delimiter must be comma, semicolon, tab, space or one sign, not {self.delimiter!r}"
                )
        if self.skip_rows is not None and (not isinstance(self.skip_rows, Integral) or self.skip_rows < 0):
            raise InputError(f"skip_rows must be a whole number, not {self.skip_rows!r}")


def read_text(stream: IO[bytes], layout: TextFormat, name: str) -> Floats:
    """The masses in a text grid. Warnings about it start with `name`."""

    def warn(message: str) -> None:
        warnings.warn(f"{name}: {message}", InputWarning, stacklevel=2)

    lines = _data_lines(_decoded(stream), layout.skip_rows or 0)
    delimiter = layout.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0][1], re.I)):
        delimiter, lines = delimiter or declared[1], lines[1:]
    detected = delimiter is None
    delimiter = delimiter or _detect_delimiter([text for _, text in lines[-9:]], layout.decimal)
    rows = strip_labels(_split(lines, delimiter, warn), layout.header, layout.index, warn)
    if detected and delimiter == ",":
        _check_commas_separate(rows)
    return to_grid(rows, layout.decimal, delimiter, warn)


def _decoded(stream: IO[bytes]) -> str:
    too_large = stream.seek(0, 2) > MAX_TEXT_BYTES
    stream.seek(0)
    content = b"" if too_large else stream.read(MAX_TEXT_BYTES + 1)
    if too_large or len(content) > MAX_TEXT_BYTES:
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text; save it as .npy")
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"it is truncated, or is not {encoding.upper()} text: {error.reason}") from None
        # Legacy code pages agree on digits and signs, and labels are dropped.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if re.search(r"[\0-\x08]", text):
        raise InputError("it is not text, a .npy array, or a PNG, JPEG, TIFF, GIF, BMP, WebP or PNM image")
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\u200b", "")


def _data_lines(text: str, skip: int) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_TEXT_LINES:
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_LINES:,} lines; save it as .npy")
    numbered = list(enumerate(text.split("\n"), 1))[skip:]
    return [(number, line) for number, line in numbered if line.strip(" ") and not NOT_DATA.match(line)]


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter of most of `lines`; in a tie, that of the last, which is the least like a title."""
    votes: Counter[str] = Counter()
    for line in reversed(lines):
        bare = re.sub(r'"[^"]*"', '""', line[:10_000])
        mark = next((mark for mark, sign in DELIMITER_SIGNS if sign.search(bare)), " ")
        votes[mark] += 100 if re.search(r'[\d"][\s,;|]*$', bare) else 1
    delimiter = votes.most_common(1)[0][0] if votes else " "
    if delimiter == decimal and not any('"' in line for line in lines):
        return ";"  # One column of decimal commas.
    return delimiter


def _split(lines: list[tuple[int, str]], delimiter: str, warn: Callable[[str], None]) -> list[Row]:
    """Rows of trimmed cells, without the empty rows and columns that surround the table."""
    if sum(_cell_count(text, delimiter) for _, text in lines) > 1.01 * MAX_TEXT_CELLS:  # 1% for labels.
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_CELLS:,} cells for text; save it as .npy")
    rows: list[Row] = []
    gaps = []
    for number, text in lines:
        cells = _cells(number, text, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells, text))
        elif delimiter != " ":
            gaps.append(number)
    if not rows:
        raise InputError("it holds no rows of numbers")

    margin = min(next(j for j, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows if margin else ():
        row.cells, row.column = row.cells[margin:], margin + 1
    numeric = [row for row in rows if row.cells[-1][-1].isdecimal()] or rows
    if inner := [line for line in gaps if numeric[0].line < line < rows[-1].line]:
        warn(f"line {inner[0]} has only separators and was skipped; if it is a row of the grid, write zeros")
    _check_no_empty_column(rows, delimiter)
    return rows


def _cell_count(text: str, delimiter: str) -> int:
    if delimiter == " ":
        return len(text.split(maxsplit=2 * MAX_TEXT_CELLS))
    return text.count(delimiter) + 1


def _cells(number: int, text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}") from None
    return [cell.strip() for cell in cells]


def _check_no_empty_column(rows: list[Row], delimiter: str) -> None:
    """A trailing separator is harmless, unless the header names the column that it leaves empty."""
    first, last = rows[0], rows[-1]
    if delimiter == " " or any(len(row.cells) != len(last.cells) for row in rows[1:]):
        return
    if len(last.cells) < len(first.cells) == last.text.count(delimiter) + 1:
        raise InputError(
            f"column {len(first.cells)} is empty below line {first.line}; delete it, or fill it with zeros"
        )


def _check_commas_separate(rows: list[Row]) -> None:
    """In "1,050" and "2,05" the comma is within a number, unless all cells are padded with zeros."""
    for row in rows:
        padded = re.search(r"(?<![\d.])\d+,0\d+", row.text) if '"' not in row.text else None
        if padded and len({len(cell) for other in rows for cell in other.cells}) > 1:
            raise InputError(
                f"line {row.line} has {padded[0]!r}, which may be one number or two; if commas separate "
                "the cells, pass --delimiter comma, and otherwise --decimal comma or --delimiter semicolon"
            )
        if padded:
            return
