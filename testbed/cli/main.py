"""The `testbed` command. Commands import the library inside their bodies, so help is quick."""

import sys

import typer

from testbed.cli import code, conceal, experiments, send
from testbed.core.errors import InputError

app = typer.Typer(
    help="Learn what transmission errors do to pictures, and what helps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(experiments.app)
app.add_typer(send.app)
app.add_typer(conceal.app)
app.add_typer(code.app, name="code")


def main() -> None:
    try:
        app(prog_name="testbed")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
