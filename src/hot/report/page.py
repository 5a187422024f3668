"""Keep the tables of a Markdown page equal to the records."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable

from hot.errors import InputError
from hot.report.table import Table

BLOCK = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def fill_page(text: str, tables: Iterable[Table], kept: Container[str] = ()) -> str:
    """Put each table, beside the paper's figures, between `<!-- table: NAME -->` and `<!-- end -->`.

    A block that is named in `kept`, and has no table here, stays as it is.
    """
    named = {table.name: table for table in tables}

    def filled(block: re.Match[str]) -> str:
        if block[0].count("<!-- table:") > 1:
            raise InputError(f"the block of the table {block[2]!r} has no <!-- end -->")
        if block[2] not in named:
            if block[2] in kept:
                return block[0]
            raise InputError(f"the page asks for a table {block[2]!r}; there are: {', '.join(named)}")
        table = named[block[2]]
        shown = table.beside_paper().markdown() if table.rows else "There are no records for this table.\n"
        return f"{block[1]}\n{shown}\n{block[3]}"

    return BLOCK.sub(filled, text)
