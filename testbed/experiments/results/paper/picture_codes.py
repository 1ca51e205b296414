"""Entropy codes ranked for a picture: their metrics, and the predicted and measured PSNR."""

from collections.abc import Callable, Iterator, Mapping
from statistics import fmean
from typing import Any

from testbed.channels.clean import Clean
from testbed.core.components.registry import Spec
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Construction
from testbed.experiments.results.causes import CAUSE_HEADS, CODE_METRICS, Outcome, split
from testbed.experiments.results.code_figures import figures_of
from testbed.experiments.results.paper.sheet import NOTHING, Cell, Head, Section, Sheet, number
from testbed.experiments.results.predictions import why_not_predicted
from testbed.experiments.search.fitting import fit_to
from testbed.experiments.search.units import Budget
from testbed.link.link import Link, check_trials
from testbed.link.prepared import PreparedLink
from testbed.link.result import Result

DEFAULT_CHANNEL, DEFAULT_TRIALS = "bsc:ber=1e-3", 40

_COLUMNS = {
    "psnr_y": (Head("Mean", "PSNR"), 2),
    "psnr_y_pooled": (Head("Pooled", "PSNR"), 2),
    "predicted_psnr_y_pooled": (Head("Predicted", "PSNR"), 2),
    "psnr_y_clean": (Head("Clean", "PSNR"), 2),
    "overhead": (Head("Overhead (%)"), 1),
    "free_distance": (Head("Free dist."), 0),
    "p_detect": (Head("Prob.", "Detect"), 2),
    "l_detect": (Head("Words", "Detect"), 1),
    "p_sync": (Head("Prob.", "Resync."), 2),
    "l_sync": (Head("Words", "Resync."), 1),
    "bpp": (Head("bpp"), 3),
}
_METHOD = (
    "The codes are ranked by mean luma PSNR in dB. ± is its 95 % interval, and † an unreliable "
    "one. "
    "The prediction is of the pooled PSNR. Overhead is the length over Huffman's. Detection and "
    "resynchronisation are the two outcomes of one wrong bit in an endless message, with the mean "
    "codewords until each."
)


def rank_for_picture(
    media: Media,
    codes: Mapping[str, Construction],
    channel: Spec | None,
    link: Link | None,
    bpp: float | None,
    trials: int | None,
    seed: int,
    progress: Callable[[int, int], None] | None,
) -> list[dict[str, Any]]:
    """A row for each code, best first. All are held to the same bits, and meet the same noise."""
    check_trials(trials := DEFAULT_TRIALS if trials is None else trials, seed)
    if channel is not None or link is None:
        link = (link or Link(metrics="psnr")).replace(channel=channel or DEFAULT_CHANNEL)
    if "code" in link.stages.ignored_options:
        raise InputError(f"The codec '{link.stages.codec.name}' takes no code. Use dct.")
    if bpp is None:
        bpp = float(f"{link.replace(code='huffman').prepare(media).bpp:.3g}")
    budget, rows, outcomes = Budget.among(bpp=bpp), [], []
    assert budget is not None
    for name, code in codes.items():
        prepared = fit_to(budget, link.replace(code=code), media, seed).link.prepare(media)
        figures, outcome = _measure(prepared, trials, seed)
        conditions = {"media": media.name, "channel": str(link.stages.channel), "budget_bpp": bpp}
        rows.append({"code": name, **conditions, **figures})
        outcomes.append(outcome)
        if progress:
            progress(len(rows), len(codes))
    for row, outcome in zip(rows, outcomes, strict=True):
        row |= {"against": rows[0]["code"], **split([(outcome, outcomes[0])])}
    return sorted(rows, key=lambda row: -row["psnr_y"])


def _measure(prepared: PreparedLink, trials: int, seed: int) -> tuple[dict[str, Any], Outcome]:
    audited = [prepared.trial(number, seed, audit=True) for number in range(trials)]
    facts = prepared.bits, prepared.bpp, prepared.psnr_y_clean
    result, notes = Result.of_trials(*facts, audited, prepared.noisy).to_dict(), prepared.notes
    try:
        predicted = prepared.predict().psnr_y_pooled
    except InputError as refusal:
        predicted, notes = None, [*notes, why_not_predicted(refusal)]
    metrics = figures_of(prepared.summary["codes"], Clean())
    parts = {key: fmean(trial.mse_parts[key] for trial in audited) for key in audited[0].mse_parts}
    return {
        **{
            key: result[key]
            for key in result
            if key.startswith(("psnr_y", "bits", "bpp", "trials"))
        },
        "predicted_psnr_y_pooled": predicted,
        **{key: metrics[key] for key in CODE_METRICS},
        "notes": notes,
    }, Outcome(result["psnr_y"], prepared.psnr_y_clean, parts)


def picture_sheet(rows: list[dict[str, Any]], notes: list[str]) -> Sheet:
    first = rows[0]
    heading = (
        f"Codes for {first['media']} at {first['budget_bpp']:g} bits a pixel over "
        f"{first['channel']}; {first['trials']} trials each"
    )
    heads = [Head("Code"), *(head for head, _ in _COLUMNS.values())]
    records = [row | {"notes": " ".join(row["notes"]) or None} for row in rows]
    sections = [Section(heading, heads, [[*_cells(row)] for row in rows])]
    if len(rows) > 1:
        sections.append(_causes(rows))
    return Sheet(sections, [_METHOD, *notes], records)


def _cells(row: Mapping[str, Any]) -> Iterator[Cell]:
    mean, *others = (number(row[key], digits) for key, (_, digits) in _COLUMNS.items())
    interval = number(row["psnr_y_ci"], 2).text.removeprefix(NOTHING)
    yield Cell(row["code"])
    yield mean._replace(interval=interval, marks="†" * row["psnr_y_ci_unreliable"])
    yield from others


def _causes(rows: list[dict[str, Any]]) -> Section:
    causes = [cause for cause in CAUSE_HEADS if any(cause in row for row in rows)]
    cells = [
        [
            Cell(row["code"]),
            number(sum(row.get(cause, 0) for cause in causes), 2),
            *(number(row.get(cause), 2) for cause in causes),
        ]
        for row in rows
        if row["code"] != row["against"]
    ]
    heads = [Head("Code"), Head("Total"), *(Head(CAUSE_HEADS[cause]) for cause in causes)]
    return Section(f"Where each gains on {rows[0]['against']}, in dB of mean PSNR", heads, cells)
