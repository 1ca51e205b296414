"""Compiling tables as a paper would, where TeX is installed."""

import re
import shutil
import subprocess

import pytest

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def problems(folder, body, preamble=r"\documentclass{article}"):
    """Errors, boxes that do not fit, and characters that were dropped."""
    document = rf"{preamble}\tracinglostchars=2\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    log = (folder / "paper.log").read_text("latin-1")
    found = re.findall(r"^(?:!|Overfull|Missing character|.*Float too large).*", log, re.MULTILINE)
    return found + ["no output"] * ("Output written" not in log)
