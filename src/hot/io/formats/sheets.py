"""Excel workbooks through openpyxl. A sheet is read as the CSV that it would be saved as."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from hot.errors import InputError, ProblemTooLarge
from hot.fields.field import Field
from hot.io.cells import is_number
from hot.io.limits import MAX_PIPE_BYTES, MAX_TEXT_CELLS, MAX_TEXT_LINES
from hot.io.reading import Reading
from hot.io.text import parse_text
from hot.runtime.extras import require


def read_xlsx(stream: IO[bytes], reading: Reading) -> Field:
    openpyxl = require("openpyxl", "reading .xlsx")
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_PIPE_BYTES:
            raise ProblemTooLarge(f"it unpacks to more than the limit of {MAX_PIPE_BYTES:,} bytes")

    def workbook(results: bool) -> Any:
        return openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        book = workbook(results=False)
        filled = [sheet.title for sheet in book.worksheets if any(map(_has_numbers, _rows(sheet)))]
        name = reading.choose("sheets", dict.fromkeys(filled, ""))
        rows = list(_rows(book[name]))
        if formulas := [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if _formula(cell)]:
            rows = list(_rows(workbook(results=True)[name]))
            # One formula may have an empty result. If all do, the workbook was never calculated.
            if all(j >= len(rows[i]) or rows[i][j] is None for i, j in formulas):
                raise InputError("its formulas have no stored results; open it in a spreadsheet and save it")

    text = io.StringIO()
    width = max(map(len, rows))
    cells = ([*map(_spelt, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return parse_text(text.getvalue(), reading, ",")


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Yield each row's values without its trailing empty cells. A sheet's stated size is not trusted."""
    sheet.reset_dimensions()
    width = 0
    for count, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = list(values)
        while row and row[-1] is None:
            row.pop()
        width = max(width, len(row))
        if count > MAX_TEXT_LINES or count * width > 1.01 * MAX_TEXT_CELLS:
            raise ProblemTooLarge(f"it is over the limit of {MAX_TEXT_CELLS:,} cells; save it as .npy")
        yield row


def _has_numbers(row: list[Any]) -> bool:
    return any(_formula(cell) or is_number(_spelt(cell)) for cell in row)


def _formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _spelt(cell: Any) -> str:
    return "" if cell is None else " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
