"""Statistics over a lot of units, and their report."""

from reports.lot.files import write_lot_report
from reports.lot.report import LotReport

__all__ = ["LotReport", "write_lot_report"]
