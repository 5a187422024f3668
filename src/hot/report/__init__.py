"""The paper's tables and figures, and those of a user's sweeps, drawn from run records alone."""

from hot.report.build import log_report, main, make_report

__all__ = ["log_report", "main", "make_report"]
