"""The commands that read results: `report`, `export`, `merge` and `replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.console import LineWidth, PluginFiles, load_plugins, note
from testbed.core.errors import InputError

if TYPE_CHECKING:
    from testbed.api import Results

app = typer.Typer()

_Folders = Annotated[
    list[Path], typer.Argument(metavar="DIR...", help="Folders that `testbed run` wrote.")
]
_PerPicture = Annotated[
    bool, typer.Option("--per-picture", help="Each picture of a set, in place of the set's mean.")
]


def print_report(results: "Results", page: Path) -> None:
    from testbed.report.terminal import summary

    print(*summary(results._table), sep="\n")
    print(f"\nReport: {page}")


@app.command()
def report(
    folders: _Folders,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write here, not into the first DIR."),
    ] = None,
    per_picture: _PerPicture = False,
) -> None:
    """Write the report of stored results, of several folders together if given."""
    from testbed.api import CSV_NAME, open_results
    from testbed.experiments.store.database import store_path

    results = open_results(*folders)
    target = output or store_path(folders[0]).parent
    # A folder's results.csv stays that of its own store.
    own = store_path(target)
    if not own.exists() or own.samefile(results._table.path):
        results.export(target / CSV_NAME)
    results = results.per_picture() if per_picture else results
    print_report(results, results.report(target))


@app.command()
def export(
    folders: _Folders,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .json or .tex file.")
    ],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="points, conditions (links by conditions), ranking or bjontegaard."
        ),
    ] = "points",
    score: Annotated[
        str | None, typer.Option(metavar="KEY", help="To show.  [default: the one that ranks]")
    ] = None,
    anchor: Annotated[
        str | None, typer.Option(metavar="LINK", help="What Bjøntegaard's deltas are against.")
    ] = None,
    top: Annotated[
        int | None, typer.Option(metavar="N", help="Only the best N links, and the baselines.")
    ] = None,
    width: LineWidth = None,
    per_picture: _PerPicture = False,
) -> None:
    """Write stored results as CSV, JSON or a LaTeX table."""
    from testbed.api import open_results

    results = open_results(*folders)
    results = results.per_picture() if per_picture else results
    results.export(output, table, score=score, anchor=anchor, top=top, width=width)
    if table == "points" and output.suffix.lower() == ".tex":
        note("This has a row for each point. For a paper, try --table conditions or ranking.")


@app.command()
def merge(
    folders: _Folders,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to merge them into.")
    ],
) -> None:
    """Add the trials of several folders to one, and write its report."""
    from testbed.api import CSV_NAME, open_results
    from testbed.experiments.store import joining

    joining.merge(folders, output)
    results = open_results(output)
    results.export(output / CSV_NAME)
    print_report(results, results.report(output))


@app.command()
def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="RECEIVED", help="The received picture or clip."),
    ],
    point: Annotated[int, typer.Option(metavar="N", help="Its number in results.csv.")] = 1,
    trial: Annotated[
        str, typer.Option(metavar="N", help="From 0; or worst, median or best.")
    ] = "median",
    damage: Annotated[Path | None, typer.Option(metavar="MAP", help="The damage map.")] = None,
    plugin: PluginFiles = None,
) -> None:
    """Run a stored trial again, and save its pictures."""
    from testbed.api import open_results
    from testbed.cli.media_options import check_picture_output
    from testbed.media.save import save

    load_plugins(plugin)
    results = open_results(folder)
    number = _trial_number(results, point, trial)
    pictures = results.replay(point, number)
    if damage and damage.resolve() == output.resolve():
        raise InputError("The picture and its damage map need different names.")
    outputs = [(pictures.received, output), *([(pictures.damage, damage)] if damage else [])]
    for media, path in outputs:
        check_picture_output(path, media)
    for media, path in outputs:
        save(media, path)
    note(
        f"Point {point}, trial {number}: {results._table.point(point).psnr[number]:.2f} dB psnr_y."
    )


def _trial_number(results: "Results", number: int, trial: str) -> int:
    from testbed.experiments.results.showcase import typical_trial

    point = results._table.point(number)
    if trial.isdecimal() and len(trial) < 20:
        return int(trial)
    if not len(point.psnr):
        raise InputError(f"Point {number} has no trials.")
    named = {
        "worst": int(point.psnr.argmin()),
        "median": typical_trial([point]),
        "best": int(point.psnr.argmax()),
    }
    if trial.lower() not in named:
        raise InputError(
            f"--trial is a number from 0, or one of {', '.join(named)}: not '{trial}'."
        )
    return named[trial.lower()]
