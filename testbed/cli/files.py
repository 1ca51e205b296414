"""`testbed encode` and `testbed decode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli import link_options as options
from testbed.cli.console import AsJson, PluginFiles, load_plugins, note, print_json, progress
from testbed.cli.media_options import Frames, PixelFormat, Size, check_picture_output

if TYPE_CHECKING:
    from testbed.link.link import Link

app = typer.Typer()


@app.command(epilog=options.SPEC_HELP)
@options.takes_link()
def encode(
    media: options.MediaName,
    output: Annotated[
        str,
        typer.Option(
            "-o",
            "--output",
            metavar="NAME",
            help="Write NAME.header and NAME.bits. With the codec mpeg4, a name that ends in "
            ".m4v writes one ordinary MPEG-4 file instead.",
        ),
    ],
    link: "Link",
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    packets: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv", help="Write each packet's first bit and length to this file."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the bits that a link sends, for a channel of your own.

    --channel does no damage here: it only says which channel to design the link for. `testbed
    decode` turns the bits back into pictures.

    \b
    Example:
      testbed encode camera --protection rs:rate=0.8 -o sent
    """
    from testbed.link.files.sending import Encoded, file_names
    from testbed.media.load import load

    header, bits = file_names(output)
    source = load(media, frames, size, pixel_format)
    with progress("Frames encoded") as advance:
        prepared = link.prepare(source, advance)
    sent = Encoded(prepared)
    written = sent.save(output, packets)[0]
    for line in sent.notes:
        note(line)
    facts, ordinary = sent.to_dict(), written != header
    facts |= {"file_bytes": written.stat().st_size} if ordinary else {}
    if as_json:
        print_json({**options.described(link, prepared), **facts})
        return
    if ordinary:
        print(
            f"file       {written}: {facts['file_bytes']:,} bytes in {facts['packets']:,} packets"
        )
        return
    print(f"rate       {prepared.bits:,} bits, {prepared.bpp:.3f} per pixel")
    print(f"header     {header} counts as {prepared.header_bits:,} bits, and must arrive intact")
    print(f"bits       {bits}: {facts['channel_bits']:,} bits in {facts['packets']:,} packets")


def _check_output_early(header: Path, output: Path) -> None:
    from testbed.core.errors import InputError
    from testbed.core.pictures.frames import Format
    from testbed.link.files.header_file import parse_header_file, read_header_bytes
    from testbed.media.save import check_output

    try:
        told = parse_header_file(read_header_bytes(header)) if header.is_file() else None
    except InputError:  # decoding says why
        return
    if told:
        check_output(output, Format(told.width, told.height), told.frames)


def _as_sent(meaning: str) -> Any:
    return typer.Option(metavar="SPEC", help=f"{meaning}  [default: the sender's]")


@app.command(epilog=options.SPEC_HELP)
def decode(
    header: Annotated[
        Path,
        typer.Argument(
            help="Name the intact NAME.header that encode wrote, or an MPEG-4 file, which may be "
            "damaged.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", help="Save the decoded still or clip in this file.")
    ],
    received: Annotated[
        Path | None,
        typer.Argument(
            help="Name NAME.bits as it arrived, or a .f32 file with a log-likelihood ratio (LLR) "
            "for each bit. Leave it out for an MPEG-4 file.",
            show_default=False,
        ),
    ] = None,
    lost: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="Treat these packets as lost, counting from 0. Give a list such as 3,7,10-12, "
            "or a file that holds one.",
        ),
    ] = "",
    channel: Annotated[
        list[str] | None,
        _as_sent(
            "Name the channel that the bits crossed, so that the decoder knows how far to "
            "trust them."
        ),
    ] = None,
    positive_means: Annotated[
        int | None,
        typer.Option(
            metavar="BIT",
            help="Say which bit a positive LLR stands for: 0 as in most textbooks, or 1 as in "
            "GNU Radio.  [default: inferred from the stream]",
        ),
    ] = None,
    decoder: Annotated[str | None, _as_sent(options.DECODER_HELP)] = None,
    conceal: Annotated[str | None, _as_sent(options.CONCEAL_HELP)] = None,
    deblock: Annotated[str | None, _as_sent(options.DEBLOCK_HELP)] = None,
    codec: Annotated[
        str | None, _as_sent("Name the codec and its keys, if it is a plugin.")
    ] = None,
    protection: Annotated[
        str | None, _as_sent("Name the protection and its keys, if it is a plugin.")
    ] = None,
    plugin: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Decode received bits, or an MPEG-4 file, into pictures.

    It reads the two files that `testbed encode` wrote, after the bits have crossed your own
    channel.

    \b
    Example:
      testbed decode sent.header sent.bits --lost 3,7,10-12 -o received.png
    """
    from testbed.link.files.receiving import decode as receive
    from testbed.media.save import save

    if received:
        _check_output_early(header, output)
    load_plugins(plugin)
    with progress("Frames received") as advance:
        got = receive(
            header,
            received,
            lost=lost,
            channel=channel or None,
            positive_means=positive_means,
            decoder=decoder,
            conceal=conceal,
            deblock=deblock,
            codec=codec,
            protection=protection,
            progress=advance,
        )
    check_picture_output(output, got.received)
    save(got.received, output)
    for line in got.notes:
        note(line)
    if as_json:
        print_json(got.to_dict())
        return
    form, counts, frames = got.received.format, got.counts, len(got.received)
    print(f"output     {output}: {form.width}×{form.height}, {frames} frame{'s' * (frames > 1)}")
    if "packets_found" in counts:
        hit, mended = counts["packets_damaged"], counts["packets_repaired"]
        searched = f", {mended:,} changed by the decoder's search" * (mended > 0)
        print(
            f"packets    {counts['packets_found']:,} found, {hit:,} with detected errors{searched}"
        )
    for things, fate in (("packets", "lost"), ("code_words", "failed"), ("segments", "lost")):
        if counts.get(things):
            print(f"{things:<10} {counts[f'{things}_{fate}']:,} of {counts[things]:,} {fate}")
    print(f"damage     noticed in {counts['damaged_share']:.1%} of the blocks")
