"""The `testbed` command. Commands import the library inside their bodies, so help is quick."""

import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from testbed.cli import best, code, conceal, experiments, explain, files, listing, predict, send
from testbed.cli.console import INTERRUPTED, note, note_on_options, progress
from testbed.cli.repeats import repeated_options
from testbed.core import notices
from testbed.core.errors import InputError, brief, interruption


@contextmanager
def _plain_endings() -> Iterator[None]:
    """Ctrl-C, the system's refusals and the parser's own errors end in a short message too."""
    try:
        yield
    except BaseException as error:
        if interruption(error):
            note("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None
        if isinstance(error, OSError) and error.strerror and error.errno != errno.EPIPE:
            place = f": {error.filename}" if error.filename else ""
            raise InputError(f"{error.strerror}{place}.") from None
        # The parser's classes have moved between releases of typer. One of them carries the help.
        message = getattr(error, "message", None)
        if isinstance(message, str) and not message.startswith("Usage:"):
            error.message = brief(message)  # type: ignore[attr-defined]
        raise


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _plain_endings():
            return super().parse_args(ctx, args)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        note_on_options(repeated_options(ctx, self, args))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _plain_endings():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    help="Learn what transmission errors do to pictures, and what helps.\n\n"
    "A link is the chain from encoder to receiver: a codec, error protection, a channel and "
    "concealment. Start with `testbed demo`, or send one picture over a link:\n\n"
    "\b\n  testbed send camera --channel bsc:ber=1e-3 -o received.png",
    epilog="`testbed COMMAND --help` gives a command's options and an example.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(experiments.app)
app.add_typer(send.app)
app.add_typer(predict.app)
app.add_typer(best.app)
app.add_typer(files.app)
app.add_typer(explain.app)
app.add_typer(conceal.app)
app.add_typer(code.app, name="code")
app.add_typer(listing.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("media-testbed"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    notices.listen(note, progress)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="testbed")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
