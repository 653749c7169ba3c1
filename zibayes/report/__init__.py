"""A fit as one self-contained HTML page, with the findings first."""

from zibayes.report.page import write_report
from zibayes.report.parts import PARTS

__all__ = ["PARTS", "write_report"]
