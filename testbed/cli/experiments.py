"""The commands that run experiments: `demo` and `run`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import results as reading_commands
from testbed.cli.console import INTERRUPTED, PluginFiles, note
from testbed.core.errors import InputError

if TYPE_CHECKING:
    from testbed.api import Results
    from testbed.experiments.define.experiment import Experiment

app = typer.Typer()
app.add_typer(reading_commands.app)

Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Run the trials in N local processes.  [default: one for each core]"
    ),
]


@app.command()
def demo(
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Write the results and the report into this folder.",
        ),
    ] = Path("demo"),
    workers: Workers = None,
) -> None:
    """Run a first experiment: is a reversible code worth its bits?

    It sends a photograph over a channel with bit errors, with a reversible code and with Huffman's
    code, each with and without parity. Open report.html in the folder afterwards.

    \b
    Example:
      testbed demo -o demo
    """
    from importlib.resources import as_file, files

    from testbed.experiments.define.experiment import Experiment
    from testbed.report.montage import write_montage

    with as_file(files("testbed.experiments") / "demo.toml") as path:
        experiment = Experiment.load(path)
    with _running(experiment, output, workers, None) as results:
        write_montage(results._table, output / "figures" / "pictures.png")


@app.command()
def run(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="EXPERIMENT.toml", help="Name the file that describes the experiment."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Write the results and the report into this folder.",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run the trials on the dask.distributed cluster at this address.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Run N trials for each point, in place of the number in the file."
        ),
    ] = None,
    plugin: PluginFiles = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file and list its points, but run nothing.")
    ] = False,
) -> None:
    """Run the experiment in a TOML file, and write its report.

    An experiment is a list of points, and a point is one link on one still or clip. Trials that the
    folder already holds are kept, so the same command resumes an interrupted run.

    \b
    Example:
      testbed run samples/loss_rvlc.toml -o loss
    """
    from testbed.experiments.define.experiment import Experiment

    experiment = Experiment.load(file)
    if trials is not None:
        experiment = experiment.replace(trials=trials)
    if plugin:
        experiment = experiment.replace(plugins=[*experiment.plugins, *map(Path.absolute, plugin)])
    if dry_run:
        _list_points(experiment)
    elif output is None:
        raise InputError("Name a folder for the results with -o DIR, or use --dry-run.")
    else:
        with _running(experiment, output, workers, scheduler):
            pass


@contextmanager
def _running(
    experiment: "Experiment", folder: Path, workers: int | None, scheduler: str | None
) -> Iterator["Results"]:
    from testbed.api import running
    from testbed.cli.run_progress import listening

    try:
        with (
            listening() as listener,
            running(experiment, folder, workers, scheduler, listener) as results,
        ):
            yield results
            page = results.report(folder)
    except KeyboardInterrupt:
        note("Interrupted. Recorded trials are kept: run the same command again to resume.")
        raise typer.Exit(INTERRUPTED) from None
    reading_commands.print_report(results, page)
    if listener.failures:
        raise typer.Exit(1)


def _list_points(experiment: "Experiment") -> None:
    from testbed.experiments.define.plan import make_plan

    plan = make_plan(experiment)
    for line in plan.notes:
        note(line)
    for number, point in enumerate(plan.points, start=1):
        entry = point.entry
        options = (f"{option}={' + '.join(parts)}" for option, parts in entry.specs.items())
        budget = [] if entry.budget is None else [f"{entry.budget_unit}={entry.budget:.10g}"]
        print(
            f"{number:>4}", *filter(None, [entry.media, entry.label]), *options, *budget, sep="  "
        )
    most = "at most " if experiment.ci else ""
    note(f"Points: {len(plan.points):,}. Trials for each: {most}{experiment.trials:,}.")
