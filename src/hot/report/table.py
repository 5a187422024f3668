"""A table of plain text, written as Markdown, LaTeX or CSV. No cell can become markup in any of them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

MISSING = "not run"

LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{
        "λ": r"$\lambda$",
        "ε": r"$\varepsilon$",
        "σ": r"$\sigma$",
        "γ": r"$\gamma$",
        "Õ": r"$\widetilde{O}$",
        "†": r"$^\dagger$",
    },
    **{"×": r"$\times$", "±": r"$\pm$", "²": "$^2$", "°": r"$^\circ$", "−": "$-$", "–": "--", "→": r"$\to$"},
    **{"⟨": r"$\langle$", "⟩": r"$\rangle$"},
}


class Cell(NamedTuple):
    """Our entry, and the paper's for the same place."""

    ours: str
    paper: str = ""


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files. The first `keys` columns say what a row is about."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    keys: int = 1
    notes: Sequence[str] = field(default_factory=list)
    numeric: bool = True

    def beside_paper(self) -> Table:
        """The table with the paper's figures in brackets after ours."""
        if not any(isinstance(cell, Cell) and cell.paper for row in self.rows for cell in row):
            return self
        rows = [
            [f"{cell.ours} [{cell.paper}]" if isinstance(cell, Cell) and cell.paper else cell for cell in row]
            for row in self.rows
        ]
        return replace(self, rows=rows, notes=[*self.notes, "In brackets: as published."])

    def markdown(self) -> str:
        rule = ["---:" if self._right(index) else "---" for index in range(len(self.columns))]
        lines = [[markdown_text(cell) for cell in row] for row in (self.columns, *self._grouped())]
        lines.insert(1, rule)
        parts = [markdown_text(self.caption), "\n".join("| " + " | ".join(line) + " |" for line in lines)]
        if self.notes:
            parts.append(markdown_text(" ".join(self.notes)))
        return "\n\n".join(parts) + "\n"

    def latex(self) -> str:
        def line(row: Sequence[str]) -> str:
            return " & ".join(latex_text(cell) for cell in row) + r" \\"

        body = []
        for index, row in enumerate(self._grouped()):
            if index and self.keys > 1 and any(row[: self.keys - 1]):
                body.append(r"\midrule")
            body.append(line(row))
        alignment = "".join("r" if self._right(index) else "l" for index in range(len(self.columns)))
        lines = [
            r"% Needs \usepackage{booktabs,adjustbox}.",
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{latex_text(self.caption)}}}\label{{tab:{self.name.replace('_', '-')}}}",
            r"\begin{adjustbox}{max width=\linewidth, max totalheight=0.85\textheight}",
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(self.columns), r"\midrule"),
            *(*body, r"\bottomrule", r"\end{tabular}", r"\end{adjustbox}"),
            *(
                [rf"\par\smallskip{{\footnotesize {latex_text(' '.join(self.notes))}\par}}"]
                if self.notes
                else []
            ),
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        text = io.StringIO()
        rows = ([csv_text(cell) for cell in row] for row in (self.columns, *self._texts()))
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def _right(self, index: int) -> bool:
        return self.numeric and index >= self.keys

    def _texts(self) -> list[list[str]]:
        rows = self.rows or [[MISSING] * len(self.columns)]
        return [[cell.ours if isinstance(cell, Cell) else cell for cell in row] for row in rows]

    def _grouped(self) -> list[list[str]]:
        """The rows, with a key left blank where it repeats the row above."""
        rows, grouped = self._texts(), []
        for above, row in zip([[], *rows], rows, strict=False):
            same = [
                index < self.keys - 1 and row[: index + 1] == above[: index + 1] for index in range(len(row))
            ]
            grouped.append(["" if repeated else cell for cell, repeated in zip(row, same, strict=True)])
        return grouped


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_|\[$~])", r"\\\1", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex_text(text: str) -> str:
    """Characters that pdfLaTeX may not know are spelt as their code points."""
    return "".join(LATEX.get(c, c if c.isascii() else f"(U+{ord(c):04X})") for c in one_line(text))


def csv_text(text: str) -> str:
    """A leading quote keeps a spreadsheet from taking text for a formula."""
    text = one_line(text)
    is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?%?", text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and not is_number else text
