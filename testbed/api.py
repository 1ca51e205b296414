"""Running experiments and reading their results from Python."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from testbed.core.errors import InputError
from testbed.core.text.files import refuse_overwrite
from testbed.experiments.define.experiment import Experiment
from testbed.experiments.define.plan import Plan, make_plan
from testbed.experiments.results.answer import brief_notes
from testbed.experiments.results.bjontegaard import delta_rows
from testbed.experiments.results.causes import breakdown_rows
from testbed.experiments.results.error_rates import needs_pictures
from testbed.experiments.results.export import export
from testbed.experiments.results.findings import findings
from testbed.experiments.results.replay import replay
from testbed.experiments.results.table import Table, read_table
from testbed.experiments.run.runner import Listener, execute, open_workers
from testbed.experiments.store.database import STORE_NAME, exclusive, reading
from testbed.experiments.store.joining import merge
from testbed.link.prepared import Replay

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

CSV_NAME = "results.csv"

_Path: TypeAlias = str | PathLike[str]


class Results:
    """The results of an experiment, as `run` and `open_results` return them.

    An experiment is a list of points, and a point is one link on one still or clip. In a notebook,
    the results show as their answer, main figure and table.
    """

    def __init__(self, table: Table, plan: Plan | None = None) -> None:
        self._table, self._plan = table, plan
        self._whole: Results | None = None  # a merged store lasts only as long as its results

    @property
    def answer(self) -> str:
        """The findings in words: which link is best, by how much, and with what caveats."""
        found, notes = findings(self._table), brief_notes(self._table.points)
        return " ".join([*found.sentences, *notes, *found.outside_notes])

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each point, with the columns of results.csv. Unknown values are None."""
        return self._table.rows()

    def per_picture(self) -> "Results":
        """Return the same results, with each picture of a set in place of the set's mean."""
        view = Results(self._table.per_picture(), self._plan)
        view._whole = self
        return view

    def bjontegaard(
        self, anchor: str | None = None, score: str | None = None
    ) -> list[dict[str, Any]]:
        """Return a row of Bjøntegaard's deltas for each rate curve, outside ones included.

        `bd_rate` is the change in bits at the same score, in per cent. `bd_score` (BD-PSNR) is the
        change in score at the same rate, in the score's unit. Where one is None, `note` says why.

        Args:
            anchor: The name or label of the link that the curves are compared with.
            score: The key of the score to compare, such as "psnr_y".
        """
        return delta_rows(self._pictures("A BD-rate"), anchor, score)

    def why(self, first: str | None = None, second: str | None = None) -> list[dict[str, Any]]:
        """Split the difference in luma PSNR between two links into its causes.

        There is a row for each condition. Its `bits_spent`, `blocks_lost`, `wrongly_kept`,
        `amplitude_bits` and, in a clip, `propagated` add up to `psnr_y_difference`, all in dB. The
        row also has the properties of each link's entropy code.

        `first` and `second` are the links' names or labels. By default they are the pairs of the
        experiment's `versus`, or else the two best links.
        """
        return breakdown_rows(self._pictures("A breakdown of PSNR"), first, second)

    def plot(
        self, score: str | None = None, *, panel: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot a score with Matplotlib, and return the axes.

        Args:
            score: The key of the score, such as "ssim_y". By default it is the one that ranks the
                links.
            panel: The title of one of the report's plots, or the start of it, such as a picture's
                name. By default it is the first plot.
            ax: The axes to draw on. By default new ones are made.
        """
        from testbed.report.own_axes import plot

        return plot(self._table, score, panel, ax)

    def trials(self, point: int) -> list[dict[str, Any]]:
        """Return the scores and counts of each trial of a point. Points count from 1."""
        return list(self._table.trial_rows(self._table.point(point)))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the rows as a pandas DataFrame. This needs pandas to be installed."""
        try:
            import pandas
        except ImportError:
            raise InputError("This needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self.rows())

    def export(
        self,
        path: _Path,
        table: str = "points",
        *,
        score: str | None = None,
        anchor: str | None = None,
        top: int | None = None,
        width: float | None = None,
    ) -> None:
        """Write a table of the results to a file.

        Args:
            path: The file, whose name ends in `.csv`, `.json` or `.tex`.
            table: "points" has a row for each point. "conditions" has a row for each link and a
                column for each condition. "ranking" lists the links in order, and "bjontegaard"
                their BD-rates.
            score: The key of the score that the last three tables show. By default it is the one
                that ranks the links.
            anchor: The link that the BD-rates are measured against.
            top: Keep this many of the best links, the baselines, and any link that leads in some
                condition.
            width: The width of LaTeX's line, in points.
        """
        refuse_overwrite(Path(path), [self._table.path, *self._table.inputs()])
        export(self._table, Path(path), table, score, anchor, top, width)

    def replay(self, point: int, trial: int) -> Replay:
        """Run a stored trial again, and return its `received` pictures and `damage` map.

        Points count from 1, and trials from 0.
        """
        return replay(self._pictures("A replay").point(point), trial, self._plan)

    def report(self, folder: _Path) -> Path:
        """Write report.html and its figures into `folder`, and return the page's path."""
        from testbed.report.page import write_report  # matplotlib is slow to import

        return write_report(self._table, Path(folder))

    def _pictures(self, what: str) -> Table:
        if self._table.of_symbols:
            needs_pictures(what)
        return self._table

    def __repr__(self) -> str:
        return f"<Results of {len(self._table.points)} points. {self.answer}>"

    def _repr_html_(self) -> str:
        from testbed.report.page import notebook_view

        return notebook_view(self._table)


def run(
    experiment: Experiment | _Path,
    folder: _Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
) -> Results:
    """Run an experiment, write its results into a folder, and return them.

    Trials that the folder already holds are kept. A point that fails raises no error: its row says
    that it failed, and its traceback goes to standard error.

    Args:
        experiment: An `Experiment`, or the path of an experiment file.
        folder: The folder for results.sqlite, results.csv and report.html.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a dask.distributed cluster, to run the trials there instead.
        report: Whether to write report.html and its figures.
    """
    with running(experiment, Path(folder), workers, scheduler, Listener()) as results:
        if report:
            results.report(folder)
    return results


@contextmanager
def running(
    experiment: Experiment | _Path,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    listener: Listener,
) -> Iterator[Results]:
    """Run an experiment, and keep its folder from other runs until the block ends."""
    if isinstance(experiment, str | PathLike):
        experiment = Experiment.load(experiment)
    if not isinstance(experiment, Experiment):
        raise InputError(f"Run an Experiment or a file, not a {type(experiment).__name__}.")
    plan = make_plan(experiment)
    for name in (STORE_NAME, CSV_NAME, "report.html"):
        refuse_overwrite(folder / name, plan.inputs)
    for note in plan.notes:
        listener.note(note)
    if workers is not None and scheduler is not None:
        listener.note("workers has no effect with a scheduler: the cluster's own are used.")
    with open_workers(workers, scheduler) as pool, exclusive(folder):
        table = execute(experiment, plan, folder, pool, listener)
        export(table, folder / CSV_NAME)
        yield Results(table, plan)


def open_results(folder: _Path, *others: _Path) -> Results:
    """Read the results in a folder, or in several as if they were merged. No file is changed."""
    if not others:
        with reading(Path(folder)) as store:
            return Results(read_table(store))
    scratch = Path(tempfile.mkdtemp(prefix="testbed-"))
    try:
        merge([Path(place) for place in (folder, *others)], scratch)
        results = open_results(scratch)
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    weakref.finalize(results, shutil.rmtree, scratch, ignore_errors=True)
    return results
