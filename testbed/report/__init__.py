"""Plots and the HTML report."""

from testbed.report.font_cache import ensure_folder

ensure_folder()
