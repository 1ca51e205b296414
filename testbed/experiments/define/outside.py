"""Reading outside results, such as a paper's, from the CSV files that `curves` names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.core import notices
from testbed.core.errors import InputError
from testbed.core.text.csv_files import Row, as_typed, plain_title, read_numbers, read_rows
from testbed.experiments.define.axes import RATE, channel_names
from testbed.experiments.define.media import some_of
from testbed.experiments.store.entry import Entry
from testbed.experiments.store.outside import OutsideCurve

MOST_ROWS = 10_000
MOST_CURVES = 200
_LARGEST = 1e12
_LABELS = ("label", "link", "method", "scheme", "name", "model", "codec")
_OTHER_TITLES = {RATE: ["bitsperpixel", "ratebpp"], "channel.ber": ["biterrorrate"]}
_VAGUE = "psnr"
_SUMS = ("total", "sum")


def read_curves(
    path: Path, entries: Sequence[Entry], x: str | None, scores: Sequence[str]
) -> list[OutsideCurve]:
    """The curves of a file that has the columns `label`, `x` and some of `scores`.

    The columns `media` and `channel` may say which plots a row belongs to.
    """
    if x is None:
        raise InputError(
            f"{path.name} needs an x axis, and the experiment has none. Sweep a number, or name "
            'one, as in x = "bpp".'
        )
    across = entries[0].budget_unit if x == "budget" else x.rpartition(".")[2]
    titles = [plain_title(x), plain_title(across), f"{plain_title(across)}db"]
    columns = {
        "label": _LABELS,
        across: [*titles, *_OTHER_TITLES.get(x, ())],
        "media": ["media"],
        "channel": ["channel"],
        **{key: _titles(key) for key in (*scores, _VAGUE)},
    }
    try:
        with notices.gathered() as notes:
            rows = read_rows(path, columns, ["label", across], MOST_ROWS)
    except InputError as error:
        advice = f' The experiment\'s x axis is {x}. To change it, write, say, x = "bpp".'
        raise InputError(f"{error}{advice * ('no header row' in str(error))}") from None
    first = rows[0].cells
    if (
        rows[1:]
        and not first["label"].strip()
        and not any(map(str.isdigit, "".join(first.values())))
    ):
        del rows[0]  # this row gives the units
    given = {key: _column(path, rows, key) for key in scores if key in rows[0].cells}
    if not (given := {key: column for key, column in given.items() if column}):
        vague = "Its column 'psnr' does not say of which planes. " * (_VAGUE in rows[0].cells)
        raise InputError(
            f"{path} gives no score that the experiment measures. {vague}Put the numbers under "
            f"one of {', '.join(key for key in scores if not key.endswith('_pooled'))}."
        )
    xs = _column(path, rows, across)
    groups: dict[tuple[str, str, str], dict[float, Row]] = {}
    for row in rows:
        label, media, channel = (_text(row, key) for key in ("label", "media", "channel"))
        where = f"{path}, row {row.line}"
        if not label or row.line not in xs:
            raise InputError(f"{where} has no {across if label else 'label'}.")
        if label.lower() in _SUMS and row is rows[-1]:
            raise InputError(f"{where}: '{label}' is a spreadsheet's sum, not a result. Delete it.")
        if xs[row.line] <= 0 and x in (RATE, "budget"):
            raise InputError(f"{where}: the {across} must be above 0.")
        if channel:
            as_given = replace(entries[0], specs={"channel": channel.split(" + ")})
            channel = channel_names([as_given], x)[0]
        earlier = groups.setdefault((label, media, channel), {}).setdefault(xs[row.line], row)
        if earlier is not row:
            raise InputError(
                f"{where}: '{label}' has {across} = {xs[row.line]:g} in row {earlier.line} too. "
                "Give each curve its own label, or add a column 'media' or 'channel'."
            )
    if len(groups) > MOST_CURVES:
        raise InputError(f"{path} has {len(groups)} curves, and the limit is {MOST_CURVES}.")
    return list(_placed(path, groups, given, entries, x, notes))


def _titles(key: str) -> list[str]:
    """Return the column titles accepted for a score, such as `RGB-PSNR (dB)` for `psnr_rgb`."""
    score, _, planes = key.rpartition("_")
    return [plain_title(title) + unit for title in (key, planes + score) for unit in ("", "db")]


def _text(row: Row, column: str) -> str:
    typed = as_typed(row.cells.get(column, "").strip())
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", typed).strip()


def _column(path: Path, rows: Sequence[Row], column: str) -> dict[int, float]:
    """Return a column's numbers by row number, leaving out empty cells and dashes."""
    blanks = ("", "-", "–", "—", "n/a", "na", "nan")
    filled = [row for row in rows if _text(row, column).lower() not in blanks]
    numbers = dict(zip((r.line for r in filled), read_numbers(path, filled, column), strict=True))
    for line, number in numbers.items():
        if abs(number) > _LARGEST:
            raise InputError(f"{path}, row {line}: the {column} {number:g} is beyond {_LARGEST:g}.")
    return numbers


def _placed(
    path: Path,
    groups: Mapping[tuple[str, str, str], Mapping[float, Row]],
    given: Mapping[str, Mapping[int, float]],
    entries: Sequence[Entry],
    x: str,
    notes: list[str],
) -> Iterator[OutsideCurve]:
    """Tie each curve to its media and channels, so that a merge cannot move it to others."""
    pairs = list(zip(entries, channel_names(entries, x), strict=True))
    wholes = {(entry.whole_name, entry.whole_digest, channel) for entry, channel in pairs}
    pictures = {(e.media, e.media_digest, channel) for e, channel in pairs if e.picture_set}
    plots = {
        (label, media, channel): sorted(
            (digest, its_channel)
            for name, digest, its_channel in (wholes | pictures if media else wholes)
            if media.casefold() in ("", name.casefold(), name.casefold().rpartition("/")[2])
            and channel.casefold() in ("", its_channel.casefold())
        )
        for label, media, channel in groups
    }
    strays = list(dict.fromkeys(", ".join(filter(None, k[1:])) for k in plots if not plots[k]))
    if not any(plots.values()):
        ours = some_of(sorted(f"'{name}, {channel}'" for name, _, channel in wholes))
        raise InputError(f"{path} has rows for '{strays[0]}', but the experiment has {ours}.")
    if strays:
        notes.append(f"{path.name}: Its rows for {some_of(strays)} match no plot.")
    if any(len(places) > 1 for places in plots.values()):
        notes.append(
            f"{path.name}: A curve is drawn in several plots. The columns 'media' and 'channel' "
            "can tie it to one."
        )
    for group, rows in groups.items():
        xs = sorted(rows)
        scores = {key: [column.get(rows[at].line) for at in xs] for key, column in given.items()}
        if all(value is None for column in scores.values() for value in column):
            raise InputError(
                f"{path}, row {rows[xs[0]].line}: '{group[0]}' has no score in any row."
            )
        if plots[group]:
            yield OutsideCurve(group[0], path.name, str(path), x, xs, scores, plots[group], notes)
