"""`testbed list` and `testbed check`."""

import shutil
import textwrap
from typing import Annotated

import typer

from testbed.cli.console import PluginFiles, load_plugins
from testbed.core.components.builtins import BUILTINS
from testbed.core.errors import unknown

app = typer.Typer()

_KINDS = [*BUILTINS, "sample"]


@app.command("list")
def list_components(
    kind: Annotated[
        str | None,
        typer.Argument(help=f"Show only this kind, and explain its keys: {', '.join(_KINDS)}."),
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """List every component with its keys, and the sample media.

    \b
    Example:
      testbed list channel
    """
    from testbed.core.components.catalogue import catalogue
    from testbed.media.samples import SAMPLES

    if kind and kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    load_plugins(plugin)
    for shown in [kind] if kind else _KINDS:
        print(f"{shown}:")
        if shown == "sample":
            for name, sample in SAMPLES.items():
                _row(name, sample.description)
            continue
        for entry in catalogue(shown):
            _row(entry.spellings[0], entry.summary + _also(entry.spellings))
            if kind:
                for key in entry.keys:
                    _row(
                        "", f"{key.spellings[0]}={key.default}{_also(key.spellings)}: {key.meaning}"
                    )
            elif entry.keys:
                keys = (key.spellings[0] + _also(key.spellings) for key in entry.keys)
                _row("", f"keys: {', '.join(keys)}")
    if not kind:
        print("\nThe first of each kind is its default, except that feedback is off by default.")
        print("`testbed list KIND` explains the keys of one kind.")


def _also(spellings: tuple[str, ...]) -> str:
    return "".join(f" (or {other})" for other in spellings[1:])


def _row(name: str, text: str) -> None:
    width = max(60, shutil.get_terminal_size((100, 24)).columns)
    margins = {"initial_indent": f"  {name:<15} ", "subsequent_indent": " " * (18 if name else 20)}
    print(textwrap.fill(text, width, **margins))  # type: ignore[arg-type]


@app.command()
def check(
    kind: Annotated[str, typer.Argument(help=f"Name the kind of stage: {', '.join(BUILTINS)}.")],
    spec: Annotated[str, typer.Argument(help="Name the stage, with any keys that it needs.")],
    plugin: PluginFiles = None,
) -> None:
    """Check that a stage, such as your plugin, keeps its contract.

    \b
    Example:
      testbed check channel mine --plugin mine.py
    """
    from testbed.contract import check_stage

    load_plugins(plugin)
    for claim in check_stage(kind, spec):
        print(f"ok  {claim}")
