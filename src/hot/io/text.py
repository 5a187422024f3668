"""Read a grid or a table of points from text, as people, spreadsheets, pandas and R save it."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable
from typing import IO

from hot.errors import InputError, ProblemTooLarge
from hot.fields.field import Axis, Field
from hot.io.cells import GAP_ADVICE, Row, as_nan, is_number, is_word, place, to_grid
from hot.io.labels import AmbiguousIndex, strip_labels
from hot.io.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, MAX_TEXT_LINES, check_size
from hot.io.reading import MARK_NAMES, POINTS_ADVICE, TEXT_OPTIONS, Reading
from hot.io.tables import text_table

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code fences and comments. A row that opens with a spreadsheet error such as #N/A is not a comment.
NOT_DATA = re.compile(r"\s*(```|#(?![,;\t]|(#+|N/A|[A-Z][A-Z/0_]*[!?])([,;\t]| +[-+.\d]|(?<!#)$)))")
# The names that programs give to the columns of a matrix.
NUMBERED = re.compile(r"(V|X|c|col(umn)?|Var)[ _.]?\d+|[A-Z]{1,2}|\[,\d+\]", re.I)
END_COMMENT = re.compile(r"(?<=\d) +# .*")
# Each line votes for the delimiter of the first pattern here that it matches.
DELIMITER_SIGNS = (
    (";", re.compile(";")),
    (",", re.compile(r",[ \t]+[-+.\d\"]")),
    ("\t", re.compile(r"\S *\t\s*\S")),
    ("|", re.compile(r"\|")),
    (",", re.compile(r"\d,[^\W\d]|[^\W\d],[-+.\d]")),
    (" ", re.compile(r"[\d.\"\]] +[-+.\d\"]")),
    (",", re.compile(",")),
)


def read_text(stream: IO[bytes], reading: Reading) -> Field:
    return parse_text(decoded(stream), reading)


def parse_text(text: str, reading: Reading, delimiter: str | None = None) -> Field:
    """The grid or the table of points in `text`."""
    header, index, decimal, given, skip_rows = map(reading.take, TEXT_OPTIONS)
    decimal, delimiter = MARK_NAMES.get(decimal, decimal), delimiter or MARK_NAMES.get(given, given)
    lines, comment = _data_lines(text, skip_rows or 0)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0][1], re.I)):
        delimiter, lines = delimiter or declared[1], lines[1:]
    detected = delimiter is None
    delimiter = delimiter or _detect_delimiter([text for _, text in lines[-9:]], decimal)
    if sum(_cell_count(text, delimiter) for _, text in lines) > 1.01 * MAX_TEXT_CELLS:  # 1% for labels.
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_CELLS:,} cells for text; save it as .npy")
    rows = [_row(number, text, delimiter) for number, text in lines]
    filled = [row for row in rows if row.cells]
    if not filled:
        raise InputError("it holds no rows of numbers")

    above = _row(0, comment, delimiter if delimiter in comment else " ") if comment else None
    if table := text_table(filled, above, decimal, delimiter, reading):
        return table
    if reading.blanks_are_gaps:
        filled = _with_gaps(rows, header, delimiter)
    else:
        _trim(rows, filled, delimiter, reading.warn)
    narrow = len(filled[-1].cells) <= 4 and reading.options.get("points") is None
    try:
        rows, axes = strip_labels(filled, header, index, reading.warn)
    except AmbiguousIndex as error:
        if narrow:
            raise InputError(f"{error}, or {POINTS_ADVICE}") from None
        raise
    if detected and delimiter == ",":
        _check_commas_separate(rows)
    check_size((len(rows), len(rows[0].cells)), reading.limit)
    grid = to_grid(rows, decimal, delimiter, reading.warn)
    narrow = (
        narrow
        and axes[0].labels is None
        or (reading.options.get("points") is None and _has_features(axes, grid.shape))
    )
    return Field(grid, axes, narrow=narrow, place=lambda where: place(rows[where[0]], where[1]))


def _has_features(axes: tuple[Axis, Axis], shape: tuple[int, ...]) -> bool:
    """Whether a grid looks like a table of samples: named columns, and more rows than columns.

    The rows must be unlabelled or numbered, or else labelled by words and over ten times as many.
    """
    down, across = axes
    if (
        across.labels is None
        or across.numeric
        or (shape[1] > 4 and all(map(NUMBERED.fullmatch, across.labels)))
    ):
        return False
    counted = down.labels is None or (down.numeric and not down.name and (down.labels % 1 == 0).all())
    return shape[0] > shape[1] * (1 if counted else 10) and (counted or not down.numeric)


def decoded(stream: IO[bytes]) -> str:
    too_large = stream.seek(0, 2) > MAX_TEXT_BYTES
    stream.seek(0)
    content = b"" if too_large else stream.read(MAX_TEXT_BYTES + 1)
    if too_large or len(content) > MAX_TEXT_BYTES:
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text; save it as .npy")
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    # Without a byte order mark, UTF-16 shows in the zero byte beside each character.
    if encoding is None and re.match(rb"(\0[\t-\xff])+$|([\t-\xff]\0)+$", content[:8]):
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"it is truncated, or is not {encoding.upper()} text: {error.reason}") from None
        # Legacy code pages agree on digits and signs, and labels are dropped.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if re.search(r"[\0-\x08]", text):
        raise InputError("it is not text, nor in a format that hot reads; save it as .npy, TIFF or CSV")
    return text.rstrip("\x1a").replace("\ufeff", "").replace("\u200b", "")


def _data_lines(text: str, skip: int) -> tuple[list[tuple[int, str]], str]:
    """Return ((number, text) of each line that is not blank or a comment, the comment above the first)."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_TEXT_LINES:
        raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_LINES:,} lines; save it as .npy")
    numbered = list(enumerate(text.split("\n"), 1))[skip:]
    lines = [
        (number, END_COMMENT.sub("", line) if "#" in line and '"' not in line else line)
        for number, line in numbered
        if line.strip(" ") and not NOT_DATA.match(line)
    ]
    before = lines[0][0] - skip - 2 if lines else -1
    return lines, numbered[before][1].lstrip("# ")[:1000] if before >= 0 else ""


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter of most `lines`. In a tie the last line wins, as it is least likely a title."""
    votes: Counter[str] = Counter()
    for line in reversed(lines):
        bare = re.sub(r'"[^"]*"', '""', line[:10_000])
        mark = next((mark for mark, sign in DELIMITER_SIGNS if sign.search(bare)), " ")
        votes[mark] += 100 if re.search(r'[\d"][\s,;|]*$', bare) else 1
    delimiter = votes.most_common(1)[0][0] if votes else " "
    if delimiter == decimal and not any('"' in line for line in lines):
        return ";"  # One column of decimal commas.
    return delimiter


def _trim(rows: list[Row], filled: list[Row], delimiter: str, warn: Callable[[str], None]) -> None:
    """Remove the empty columns around the table from `filled`, which lists the rows that are not empty."""
    margin = min(next(j for j, cell in enumerate(row.cells) if cell) for row in filled)
    for row in filled if margin else ():
        row.drop_first(margin)
    numeric = [row for row in filled if row.cells[-1][-1].isdecimal()] or filled
    inner = [row.line for row in rows if not row.cells and numeric[0].line < row.line < filled[-1].line]
    if inner and delimiter != " ":
        warn(f"line {inner[0]} has only separators and was skipped; {GAP_ADVICE}")
    _check_no_empty_column(filled, delimiter)


def _with_gaps(rows: list[Row], header: bool | None, delimiter: str) -> list[Row]:
    """The rows with "nan" in each empty cell of the table, also along its edges."""
    rows = [row for row in rows if row.cells or delimiter != " "]
    top = 0
    for position, row in enumerate(rows):
        if any(map(is_number, row.cells)):
            break
        # A lone word below the header names a row that is all gaps.
        if any(map(is_word, row.cells)) and (len(row.cells) > 1 or not top or len(rows[top - 1].cells) == 1):
            top = position + 1
    body = rows[top:]
    # An empty top-left cell may head an index column, so it stays empty if no other row starts with one.
    corner = bool(body) and body[0].cells[:1] == [""] and header is not False and not top
    corner &= bool(header) or (all(row.cells[:1] > [""] for row in body[1:]) and all(body[0].cells[1:]))
    for row in body:
        row.cells = [*map(as_nan, row.cells), *["nan"] * (row.count - len(row.cells))]
    if corner:
        body[0].cells[0] = ""
    return [row for row in rows if row.cells]


def _cell_count(text: str, delimiter: str) -> int:
    if delimiter == " ":
        return len(text.split(maxsplit=2 * MAX_TEXT_CELLS))
    return text.count(delimiter) + 1


def _row(number: int, text: str, delimiter: str) -> Row:
    """The trimmed cells of a line, less the empty ones at its end."""
    bare = text.replace("\t", " ").strip() if delimiter == " " else text
    try:
        cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}") from None
    row = Row(number, [cell.strip() for cell in cells], text, count=len(cells))
    while row.cells and not row.cells[-1]:
        row.cells.pop()
    return row


def _check_no_empty_column(rows: list[Row], delimiter: str) -> None:
    """A trailing separator is harmless, unless the header names the column that it leaves empty."""
    first, last = rows[0], rows[-1]
    if delimiter == " " or any(len(row.cells) != len(last.cells) for row in rows[1:]):
        return
    if len(last.cells) < len(first.cells) == last.text.count(delimiter) + 1:
        raise InputError(
            f"column {len(first.cells)} is empty below line {first.line}; delete it, or pass --nodata nan"
        )


def _check_commas_separate(rows: list[Row]) -> None:
    """Refuse text like "1,050" or "2,05", where the comma may be inside a number and not a separator.

    It is accepted if all cells have one length, since they are then padded with zeros.
    """
    for row in rows:
        padded = re.search(r"(?<![\d.])\d+,0\d+", row.text) if '"' not in row.text else None
        if padded and len({len(cell) for other in rows for cell in other.cells}) > 1:
            raise InputError(
                f"line {row.line} has {padded[0]!r}, which may be one number or two; if commas separate "
                "the cells, pass --delimiter comma, and otherwise --decimal comma or --delimiter semicolon"
            )
        if padded:
            return
