"""`testbed send` and `testbed compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli import link_options as options
from testbed.cli.clip_scores import clip_lines
from testbed.cli.console import AsJson, PluginFiles, load_plugins, note, print_json, progress
from testbed.cli.media_options import (
    Frames,
    PixelFormat,
    Reference,
    Size,
    check_picture_output,
    may_be_raw,
)

if TYPE_CHECKING:
    from testbed.core.pictures.media import Media
    from testbed.experiments.search.units import Budget
    from testbed.link.link import Link
    from testbed.link.prepared import PreparedLink

app = typer.Typer()

_FRAME_COUNTS = ("frames_received", "frames_concealed", "frames_held")


@app.command(epilog=options.SPEC_HELP)
@options.takes_link(metrics=True)
def send(
    media: options.MediaName,
    link: "Link",
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    reference: Reference = None,
    bpp: options.Bpp = None,
    size_in_bytes: options.Bytes = None,
    kbps: options.Kbps = None,
    ratio: options.SymbolRatio = None,
    trials: Annotated[
        int,
        typer.Option(
            metavar="N", help="Send it N times, each with its own noise, and average the scores."
        ),
    ] = 1,
    symbols: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="For a source of symbols, send N symbols in each trial.  [default: 1000]",
        ),
    ] = None,
    errors: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="For a source of symbols, stop early once N trials have had errors."
        ),
    ] = None,
    seed: options.Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            help="Save the still or clip that the first trial received in this file.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Send a still, a clip or symbols over a link, and score it.

    To send symbols, name `english` or a CSV file of probabilities in place of a picture. The scores
    are then error rates.

    With a budget (--bpp, --bytes, --kbps or --ratio), the codec's quality is chosen to fit it. So
    is the amount of parity, unless the protection names its rate.

    \b
    Example:
      testbed send camera --channel bsc:ber=1e-3 --trials 20 -o received.png
    """
    from testbed.cli.symbols import send_symbols
    from testbed.core.bits.symbol_source import SymbolSource
    from testbed.core.errors import InputError
    from testbed.experiments.search.units import Budget
    from testbed.link.link import check_trials, refuse_errors
    from testbed.media.load import load

    check_trials(trials, seed)
    budget = Budget.among(bpp=bpp, bytes=size_in_bytes, kbps=kbps, ratio=ratio)
    source = load(media, frames, size, pixel_format, reference, symbols=symbols)
    if isinstance(source, SymbolSource):
        if budget:
            raise InputError(f"--{budget.unit} needs a still or a clip: symbols have no quality.")
        return send_symbols(source, link, trials, seed, errors, output, as_json)
    refuse_errors(errors)
    if output:
        check_picture_output(output, source)
    held: dict[str, Any] = {}
    if budget:
        link, prepared, held = _within(budget, link, source, seed)
    else:
        with progress("Frames encoded") as advance:
            prepared = link.prepare(source, advance)
    for line in prepared.notes:
        note(line)
    with progress("Frames received" if len(source) > 1 else "Trials") as advance:
        result = prepared.run(trials, seed, advance).to_dict()
    if output:
        from testbed.media.save import save

        save(prepared.replay(0, seed).received, output)
    result |= held | {"notes": [*result["notes"], *held.get("notes", ())]}
    target = prepared.summary.get("target_psnr_y")
    if target is not None and result["psnr_y"] < target:
        result["notes"].append(f"The power policy missed its target of {target:g} dB psnr_y.")
    for line in result["notes"][len(prepared.notes) :]:
        note(line)
    if as_json:
        described = options.described(link, prepared, metrics=True) | {"seed": seed}
        described |= {"reference": source.coded.reference} if reference and source.coded else {}
        print_json(described | result)
    else:
        _print_result(result)


def _within(
    budget: "Budget", link: "Link", source: "Media", seed: int
) -> tuple["Link", "PreparedLink", dict[str, Any]]:
    """The link that keeps to the budget, and what its result says of that."""
    from testbed.experiments.search.fitting import budget_note, fit_to
    from testbed.link.picture_source import remembering_encodes

    with remembering_encodes():
        link, facts, notes = fit_to(budget, link, source, seed)
        prepared = link.prepare(source)
    facts |= {"bpp": prepared.bpp, "summary": prepared.summary}
    done = budget_note(facts, budget.bpp(source, link.stages.channel))
    held = {"budget": budget.amount, "budget_unit": budget.unit, "budget_note": done}
    return link, prepared, held | {"notes": notes}


def _print_result(result: Mapping[str, Any]) -> None:
    interval = f" ± {result['psnr_y_ci']:.2f}" if result["psnr_y_ci"] else ""
    trials = f"{result['trials']} trial{'s' * (result['trials'] != 1)}"
    frames = result["delay_frames"]
    delay = f"; a delay of {frames} frame{'s' * (frames != 1)}" * bool(frames)
    print(
        f"rate       {result['bits']:,} bits, {result['bpp']:.3f} per pixel "
        f"({result['header_bits']:,} for the header, which is taken as intact){delay}"
    )
    if "budget_note" in result:
        print(f"budget     {result['budget_note']}")
    if result["channel_symbols"]:
        print(f"symbols    {result['channel_symbols']:,} on the channel")
    print(
        f"psnr_y     {result['psnr_y']:.2f}{interval} dB over {trials} "
        f"(pooled {result['psnr_y_pooled']:.2f}, clean channel {result['psnr_y_clean']:.2f})"
    )
    _print_other_scores(result)
    if result["trials"] > 1 and result["psnr_y_ci_unreliable"]:
        note(
            "The interval is rough, since it rests on few trials or few failures. Run more trials."
            if interval
            else "Every trial scored the same, but a rare failure could still lower the mean."
        )


def _print_other_scores(scores: Mapping[str, Any]) -> None:
    if scores["psnr_u"] is not None:
        print(f"psnr_yuv   {scores['psnr_yuv']:.2f} dB", end=" ")
        print(f"(psnr_u {scores['psnr_u']:.2f}, psnr_v {scores['psnr_v']:.2f})")
        print(f"psnr_rgb   {scores['psnr_rgb']:.2f} dB")
    for key, value in scores.items():
        if value is not None and key.endswith(("_y", "_mj")) and key not in ("psnr_y", "mse_y"):
            print(f"{key:<10} {value:.4g}")
    for line in clip_lines(scores):
        print(line)


@app.command()
def compare(
    reference: Annotated[
        str,
        typer.Argument(
            help="Name the original: a file, or a sample such as camera.", show_default=False
        ),
    ],
    received: Annotated[
        str, typer.Argument(help="Name the still or clip to score.", show_default=False)
    ],
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    metrics: options.Metrics = "psnr,ssim",
    damaged: Annotated[
        bool,
        typer.Option(
            "--damaged", help="Decode the received clip even where it is damaged, as FFmpeg does."
        ),
    ] = False,
    align: Annotated[
        str | None,
        typer.Option(
            metavar="time|content",
            help="Match the received frames to the reference's by their timestamps or their "
            "content. The previous frame stands in for a missing one. This implies "
            "--damaged.",
        ),
    ] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Score a still or clip against its original.

    \b
    Example:
      testbed compare camera received.png
    """
    from testbed.link.tools.compare import compare as score
    from testbed.link.tools.compare import reading_notes
    from testbed.media.load import load

    load_plugins(plugin)
    raw = may_be_raw(reference), may_be_raw(received)
    # The options for raw YUV go to whichever file is raw.
    ours, theirs = ((size, pixel_format) if one or not any(raw) else (None, None) for one in raw)
    pair = (
        load(reference, frames, *ours),
        load(received, None if align else frames, *theirs, damaged=damaged or align is not None),
    )
    said = [line for media in pair for line in reading_notes(media)]
    for line in said:
        note(line)
    with progress("Frames") as advance:
        scores = score(*pair, advance, metrics=metrics, align=align)
    unsaid = [line for line in scores["notes"] if line not in said]
    for line in unsaid:
        note(line)
    scores["notes"] = said + unsaid
    if as_json:
        print_json(scores)
        return
    print(f"psnr_y     {scores['psnr_y']:.2f} dB (pooled {scores['psnr_y_pooled']:.2f})")
    _print_other_scores(scores)
    counts = [
        f"{scores[key]} {key.removeprefix('frames_')}" for key in _FRAME_COUNTS if scores.get(key)
    ]
    print(f"frames     {scores['frames']}" + f" ({', '.join(counts)})" * bool(counts))
