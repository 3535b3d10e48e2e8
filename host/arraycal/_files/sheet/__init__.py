"""Sheets: a plan to fill in by hand, and readings from the wide form, the long form or a grid."""

from arraycal._files.sheet.blank import write_sheet
from arraycal._files.sheet.read import read_sheet

__all__ = ["read_sheet", "write_sheet"]
