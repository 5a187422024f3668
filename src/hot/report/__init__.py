"""The paper's tables and figures, drawn from run records alone."""

from hot.report.build import log_report, main, make_report

__all__ = ["log_report", "main", "make_report"]
