"""Running a stored trial again, to see its pictures."""

from pathlib import Path

from testbed.core.components.plugins import load_file
from testbed.core.errors import InputError, excerpt
from testbed.experiments.define import specs
from testbed.experiments.define.media import load_source
from testbed.experiments.define.plan import Plan
from testbed.experiments.results.point import Point
from testbed.experiments.store.versions import differences
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink, Replay


def replay(point: Point, trial: int, plan: Plan | None = None) -> Replay:
    """Replay a trial, and check that it gives the stored score.

    With the `plan` of the run, its media and plugins serve; otherwise their files are read again.
    """
    point.refuse_mean()
    if trial not in range(len(point.psnr)):
        held = f"its trials are 0 to {len(point.psnr) - 1}" if len(point.psnr) else "it has none"
        raise InputError(f"Point {point.number} has no trial {excerpt(trial)}: {held}.")
    trial = int(trial)  # a pandas row gives floats
    if plan:
        recipe = plan.points[point.number - 1].recipe
        prepared = recipe.prepare(plan.media[recipe.media_key]).prepared
    else:
        prepared = _rebuild(point)
    again, stored = prepared.trial(trial, point.entry.seed).scores["psnr_y"], point.psnr[trial]
    if again != stored:
        changes = differences(point.versions)
        cause = f"It was run with {changes}." if changes else "Has a plugin or a file changed?"
        raise InputError(
            f"Trial {trial} of point {point.number} now scores {again:.4f} dB, and {stored:.4f} dB "
            f"is stored. {cause}"
        )
    return prepared.replay(trial, point.entry.seed)


def _rebuild(point: Point) -> PreparedLink:
    entry, folder = point.entry, Path(point.entry.folder)
    try:
        if entry.media_source is None:
            raise InputError(f"its media '{entry.media}' was made in memory.")
        for plugin in entry.plugins:
            load_file(specs.locate(plugin, folder))
        media = load_source(entry.media_source, folder)
        if media.digest != entry.media_digest:
            raise InputError(f"{entry.media} has changed since the run.")
        options = {name: specs.resolve(name, spec, folder) for name, spec in point.settings.items()}
        if (design := options.pop("design", None)) is None:
            return Link(**options).prepare(media)
        return Link(**options | {"channel": design}).prepare(media).over(options["channel"])
    except InputError as error:
        raise InputError(
            f"Cannot replay point {point.number}: {error} If its files have moved, or it came "
            "from Python, run the experiment again on this folder first: no trial is repeated."
        ) from error.__cause__
