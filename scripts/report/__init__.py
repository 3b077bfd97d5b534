"""Saved results as one self-contained HTML page."""

from scfde.scripts.report.page import write_report

__all__ = ["write_report"]
