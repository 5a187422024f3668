"""The README of a folder of tables and figures: a list of contents, then each of them in full."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath

from hot.report.folder import HEADING
from hot.report.table import Table

# What each shows, and its place in the paper.
TABLES = {
    "check_iterations": ("HOT's iterations and gaps, digit by digit", "Table 2"),
    "claims": ("A verdict on each claim", ""),
    "out_of_reach": ("The claims that need a GPU or a licence", ""),
    "check_others": ("HOT's feaserr and ADMM's iterations", "Table 2"),
    "complexity": ("Growth of time and memory", "Table 1"),
    "dotmark": ("The paper's solvers on DOTmark", "Table 2"),
    "dotmark_others": ("Other solvers on DOTmark", ""),
    "sinkhorn_backends": ("The Sinkhorns against HOT in numba and in torch", ""),
    "gurobi_accuracy": ("Gurobi's accuracy, where its free licence runs", ""),
    "sinkhorn_lambda": ("Convolutional Sinkhorn at each λ", "Table 3"),
    "linear_system": ("The closed form against a sparse Cholesky", "Figure 3"),
    "recovery": ("Time with plan recovery", "Appendix table 1"),
    "devices": ("GPU and CPU", "Appendix table 2"),
    "absolute_kkt": ("HOT and ADMM under the absolute residual", "Appendix table 3"),
    "neural_dual": ("HOT and W2NeuralDual", "Appendix table 4"),
    "moons": ("Domain adaptation on rotated moons", "Appendix table 5"),
    "check_moons": ("The moons against both papers", "Appendix table 5"),
    "accuracy": ("Error against time", ""),
    "machines": ("The records and their hardware", ""),
}
FIGURES = {
    "color_transfer": ("Colour transfer", "Figure 1"),
    "linear_system": ("The closed form against a sparse Cholesky", "Figure 3"),
    "convergence": ("Residuals of HOT and ADMM, and the O(1/k) bound", ""),
    "samples": ("The two Gaussian mixtures", "Appendix figure 1"),
    "icnn_checkerboard": ("ICNN potentials on the checkerboard", "Appendix figure 2"),
    "plans": ("Plans and maps", "Appendix figure 3"),
    "moons": ("Domain adaptation on rotated moons", "Appendix figure 4"),
    "color_transfer_more": ("More colour transfer", "Appendix figure 5"),
    "scaling": ("Time and memory against size", ""),
    "accuracy": ("Error against time", ""),
    "beyond": ("Volumes, other metrics and unequal masses", ""),
}
PREFACE = (
    "Drawn from run records by `hot figures`. On this page the published figures stand in brackets. They"
    " come from an RTX 4090, so times do not compare with a CPU's. Data marked \"(paper)\" are the paper's"
    " own pictures and pairs. The linked files hold our figures without the brackets.\n"
)


def index(tables: Sequence[Table], figures: Iterable[str]) -> str:
    """`figures` are paths without a suffix. Only those under figures/ may be passed on, and are shown."""
    order = list(dict.fromkeys([*TABLES, *(table.name for table in tables)]))
    contents = ["| name | shows | in the paper | files |", "| --- | --- | --- | --- |"]
    sections = []
    for table in sorted(tables, key=lambda table: order.index(table.name)):
        links = _links(f"tables/{table.name}", "md", "tex", "csv")
        contents.append(_entry(table.name, *TABLES.get(table.name, ("", "")), links))
        sections += [f"## {table.name}\n", table.beside_paper().markdown(), f"Files: {links}\n"]
    for path in figures:
        if path.startswith("figures/"):
            title, place = FIGURES.get(PurePosixPath(path).name, (path, ""))
            contents.append(_entry(path, title, place, _links(path, "png", "pdf")))
            sections += [f"## {path}\n", f"{title}.\n", f"[![{title}]({path}.png)]({path}.pdf)\n"]
    return "\n".join([f"{HEADING}\n", PREFACE, "\n".join(contents) + "\n", *sections])


def _links(stem: str, *suffixes: str) -> str:
    return ", ".join(f"[{suffix}]({stem}.{suffix})" for suffix in suffixes)


def _entry(heading: str, title: str, place: str, links: str) -> str:
    return f"| [{heading}](#{heading.replace('/', '')}) | {title} | {place} | {links} |"
