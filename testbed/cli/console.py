"""What the commands share: results go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.progress_display import progress as progress

INTERRUPTED = 130
"""The exit status after Ctrl-C."""

PluginFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE.py",
        help="Load your own stages from this Python file. Repeat it for more files.",
    ),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the result as one JSON object, in place of text.")
]
LineWidth = Annotated[
    float | None,
    typer.Option(
        metavar="PT",
        help="Fit a LaTeX table to a line of this width, in points. An IEEE column is 252 "
        "points wide.  [default: 345]",
    ),
]


_on_options: list[str] = []


def load_plugins(paths: Sequence[Path] | None) -> None:
    from testbed.core.components.plugins import load_file

    for path in paths or ():
        load_file(path)


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def note_on_options(lines: Sequence[str]) -> None:
    """Say these of the command line now, and again among the notes of its JSON."""
    _on_options[:] = lines
    for line in lines:
        note(line)


def with_notes_on_options(result: Mapping[str, Any]) -> Mapping[str, Any]:
    return {**result, "notes": [*_on_options, *result.get("notes", ())]} if _on_options else result


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(with_notes_on_options(result), allow_nan=False))
