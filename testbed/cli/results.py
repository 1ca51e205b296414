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
    list[Path],
    typer.Argument(metavar="DIR...", help="Name one or more folders that `testbed run` wrote."),
]
_PerPicture = Annotated[
    bool,
    typer.Option(
        "--per-picture", help="Show each picture of a set by itself, in place of the set's mean."
    ),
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
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Write the report into this folder.  [default: the first DIR]",
        ),
    ] = None,
    per_picture: _PerPicture = False,
) -> None:
    """Write the report of stored results again.

    Given several folders, it reports on them together and changes none of their trials.

    \b
    Example:
      testbed report demo
    """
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
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the table to this .csv, .json or .tex file.",
        ),
    ],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Choose the table: points has a row for each point, conditions a row for each "
            "link and a column for each condition, ranking the links in order, and "
            "bjontegaard their BD-rates.",
        ),
    ] = "points",
    score: Annotated[
        str | None,
        typer.Option(
            metavar="KEY",
            help="Show this score, such as ssim_y.  [default: the score that ranks the links]",
        ),
    ] = None,
    anchor: Annotated[
        str | None,
        typer.Option(metavar="LINK", help="Measure the BD-rates against the link of this name."),
    ] = None,
    top: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Keep the best N links, the baselines, and any link that leads in some condition.",
        ),
    ] = None,
    width: LineWidth = None,
    per_picture: _PerPicture = False,
) -> None:
    """Write stored results as CSV, JSON or a LaTeX table.

    \b
    Example:
      testbed export demo --table conditions -o table.tex
    """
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
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Add the trials to this folder, which may be new."
        ),
    ],
) -> None:
    """Gather the trials of several folders into one, with a report.

    \b
    Example:
      testbed merge monday tuesday -o all
    """
    from testbed.api import CSV_NAME, open_results
    from testbed.experiments.store import joining

    joining.merge(folders, output)
    results = open_results(output)
    results.export(output / CSV_NAME)
    print_report(results, results.report(output))


@app.command()
def replay(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Name a folder that `testbed run` wrote.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="RECEIVED",
            help="Save the received still or clip in this file.",
        ),
    ],
    point: Annotated[
        int,
        typer.Option(
            metavar="N", help="Choose the point by its number in results.csv, which counts from 1."
        ),
    ] = 1,
    trial: Annotated[
        str,
        typer.Option(
            metavar="N",
            help="Choose the trial by its number, counting from 0, or as worst, median or best.",
        ),
    ] = "median",
    damage: Annotated[
        Path | None,
        typer.Option(metavar="MAP", help="Also save a map of the damaged blocks in this file."),
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Run a stored trial again, and save its pictures.

    \b
    Example:
      testbed replay demo --point 4 --trial worst -o worst.png
    """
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
