"""`testbed best`."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli import link_options as options
from testbed.cli.clip_scores import clip_lines
from testbed.cli.console import (
    AsJson,
    PluginFiles,
    load_plugins,
    note,
    print_json,
    progress,
    with_notes_on_options,
)
from testbed.cli.media_options import Frames, PixelFormat, Size
from testbed.core.errors import InputError

if TYPE_CHECKING:
    from testbed.experiments.search.answer import Best

app = typer.Typer()


def _among(kind: str) -> Any:
    return typer.Option(metavar="SPEC", help=f"Try only this {kind}. Repeat it to try several.")


@app.command(epilog=options.SPEC_HELP)
def best(
    media: Annotated[
        list[str],
        typer.Argument(
            help="Name files, samples or a folder of pictures. Each still or clip gets its own "
            "link.",
            show_default=False,
        ),
    ],
    channel: Annotated[
        list[str],
        typer.Option(
            metavar="SPEC",
            help="Name the channel. One key may be a range, as in awgn:snr=2..10. Repeat it to "
            "put channels in series.",
        ),
    ],
    bpp: options.Bpp = None,
    size_in_bytes: options.Bytes = None,
    kbps: options.Kbps = None,
    ratio: options.SymbolRatio = None,
    rank: Annotated[
        str,
        typer.Option(metavar="KEY", help="Rank the links by this score, such as psnr_y or ssim_y."),
    ] = "psnr_yuv",
    goal: Annotated[
        str,
        typer.Option(
            metavar="mean|worst",
            help="Over a range of channels, rank the links by their mean or their worst score.",
        ),
    ] = "mean",
    codec: Annotated[list[str] | None, _among("codec")] = None,
    protection: Annotated[list[str] | None, _among("protection")] = None,
    code: Annotated[list[str] | None, _among("entropy code")] = None,
    metrics: options.Metrics = "psnr,ssim",
    max_delay: options.MaxDelay = None,
    deadline: options.Deadline = None,
    feedback: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="Allow only this kind of feedback: nack, keyframe, reference or none. Repeat it "
            "to allow several.",
        ),
    ] = None,
    standard: Annotated[
        bool, typer.Option("--standard", help="Try only codecs that write a standard stream.")
    ] = False,
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Score the winner on N trials with fresh noise.  [default: 20 to 100]"
        ),
    ] = None,
    seed: options.Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="Save best.json and the received pictures in this folder.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Search with N threads.  [default: one for each core]"),
    ] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Find the best link for a channel and a budget.

    It searches the codec, the protection and the code rate, and with --ratio the modulation too. It
    prints the winner as a `testbed send` command. Give one of --bpp, --bytes, --kbps and --ratio.

    \b
    Example:
      testbed best camera --channel bsc:ber=1e-2 --bpp 0.5
    """
    from testbed.experiments.search.answer import best as search
    from testbed.media.load import load
    from testbed.media.stills.sequences import find_sequence

    if output and output.exists() and not output.is_dir():
        raise InputError(f"The output {output} is a file. Name a folder.")
    load_plugins(plugin)
    names = [
        str(each)
        for name in media
        for each in (find_sequence(Path(name)) or () if Path(name).is_dir() else [name])
    ]
    sources = [load(name, frames, size, pixel_format) for name in names]
    if output:
        _check_outputs(output, sources)
    reading = {"--frames": frames, "--size": size, "--pixel-format": pixel_format}
    flags = [word for flag, value in reading.items() if value for word in (flag, str(value))]
    flags += [word for path in plugin or () for word in ("--plugin", str(path))]
    answers: dict[int, Best] = {}
    records, failed = [], list[dict[str, str]]()
    for number, (name, source) in enumerate(zip(names, sources, strict=True)):
        note(f"Searching for {source.name}.")
        try:
            with progress("Steps of the search") as advance:
                found = search(
                    source,
                    channel,
                    bpp=bpp,
                    bytes=size_in_bytes,
                    kbps=kbps,
                    ratio=ratio,
                    rank=rank,
                    goal=goal,
                    codec=codec,
                    protection=protection,
                    code=code,
                    metrics=metrics,
                    max_delay=max_delay,
                    trials=trials,
                    seed=seed,
                    progress=advance,
                    workers=workers,
                    deadline=deadline,
                    feedback=feedback or None,
                    standard=standard,
                )
        except InputError as error:
            failed.append({"media": source.name, "error": str(error)})
            if len(failed) == len(sources):
                raise
            continue
        answers[number] = found
        records.append(found.to_dict() | {"command": found.command(name, flags)})
        for line in records[-1]["notes"]:
            note(line)
        if not as_json:
            _print(found, records[-1]["command"], goal)
    answer = records[0]
    if len(sources) > 1:
        keys = list(dict.fromkeys(each.rank for each in answers.values()))
        mean = None if failed else fmean(each.score for each in answers.values())
        answer = {"rank": ", ".join(keys), "score": mean, "pictures": records, "failed": failed}
        for each in failed:
            note(f"{each['media']} has no answer, so the set has no mean. {each['error']}")
        if not as_json and not failed:
            print(f"The mean of {len(answers)}: {mean:.2f} {answer['rank']}")
    if output:
        _save(output, answers, with_notes_on_options(answer))
    if as_json:
        print_json(answer)
    if failed:
        raise typer.Exit(1)


def _print(found: "Best", command: str, goal: str) -> None:
    from testbed.experiments.search.answer import link_flags
    from testbed.experiments.search.score import Score

    score, result = Score(found.rank), found.result
    over = f", the {goal} over the range" * (len(found.channel_scores) > 1)
    print(command)
    trials = f"{result.trials} fresh trial{'s' * (result.trials != 1)}"
    print(f"  {score.text(found.score)}{over}; {result.bits:,} bits; {trials}")
    spread = []
    if found.score_ci:
        spread.append(f"± {found.score_ci:.{score.digits}f} at 95 %")
    if found.score_ci_unreliable:
        spread.append("the interval is unreliable (too few trials, or rare failures)")
    if found.score_pooled is not None and not found.rank.endswith("_pooled"):
        spread.append(f"pooled {found.score_pooled:.2f} dB")
    if spread:
        print(f"    {'; '.join(spread)}")
    if found.rank != "psnr_y":
        print(
            f"    psnr_y {result.psnr_y:.2f} dB, pooled {result.psnr_y_pooled:.2f}"
            + ", over the worst channel" * bool(over)
        )
    if "ffmpeg" in (facts := found.to_dict()):
        print(f"  The encoder, for FFmpeg: {facts['ffmpeg']}")
    for line in clip_lines(facts) if found.link.stages.timed else ():
        print(f"    {line}")
    for channel, value in found.channel_scores.items() if over else ():
        print(f"    {value:.{score.digits}f} over {channel}")
    if found.bound is not None:
        print(
            f"  That is {found.bound_gap:.{score.digits}f} from the bound of "
            f"{found.bound:.{score.digits}f}, which {found.bound_codec} reaches with an ideal code."
        )
    if found.runners_up:
        print("  Runners-up, and how far each was behind during the search:")
    for link, gap in found.runners_up:
        flags = link_flags(link, without=("channel", "deadline", "metrics"))
        print(f"    {gap:5.{score.digits}f}  {shlex.join(flags) or '(the defaults)'}")


def _received_path(folder: Path, source: Any, number: int) -> Path:
    return (
        folder / f"received{f'-{number + 1}' * bool(number)}.{'y4m' if len(source) > 1 else 'png'}"
    )


def _check_outputs(folder: Path, sources: Sequence[Any]) -> None:
    from testbed.core.text.files import refuse_overwrite

    inputs = [path for source in sources for path in source.paths]
    for number, source in enumerate(sources):
        refuse_overwrite(_received_path(folder, source, number), inputs)


def _save(folder: Path, answers: Mapping[int, "Best"], answer: Mapping[str, Any]) -> None:
    from testbed.core.text.files import write_text
    from testbed.link.picture_source import remembering_encodes
    from testbed.media.save import save

    write_text(folder / "best.json", json.dumps(answer, indent=1, allow_nan=False) + "\n")
    for number, found in answers.items():
        with remembering_encodes():
            received = found.link.prepare(found.media).replay(0, found.seed).received
        save(received, _received_path(folder, found.media, number))
