"""A fit as one self-contained HTML page, with the findings first."""

from zibayes.report.page import write_report

__all__ = ["write_report"]
