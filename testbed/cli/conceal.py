"""`testbed conceal`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.console import PluginFiles, load_plugins, note, progress
from testbed.cli.media_options import (
    Frames,
    PixelFormat,
    Size,
    check_picture_output,
    may_be_raw,
    read_media,
)

if TYPE_CHECKING:
    from testbed.core.pictures.frames import Frame
    from testbed.core.pictures.media import Media

app = typer.Typer()


@app.command()
def conceal(
    media: Annotated[
        str, typer.Argument(help="Name the damaged still or clip.", show_default=False)
    ],
    mask: Annotated[
        str,
        typer.Option(
            "--mask",
            metavar="MASK",
            help="Name a still or clip of the same size, which is non-zero where pixels are lost.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", help="Save the repaired still or clip in this file.")
    ],
    method: Annotated[
        str,
        typer.Option(
            "--conceal",
            metavar="SPEC",
            help="Choose the method, such as fse. `testbed list conceal` shows them all.",
        ),
    ] = "auto",
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    plugin: PluginFiles = None,
) -> None:
    """Fill in the lost pixels of your own still or clip.

    \b
    Example:
      testbed conceal scratched.png --mask scratches.png -o repaired.png
    """
    from testbed.link.tools import repair
    from testbed.link.tools.masks import as_mask, lost_pixels
    from testbed.media.load import load
    from testbed.media.notes import ALPHA_NOTE
    from testbed.media.save import save

    load_plugins(plugin)
    source = read_media(media, frames, size, pixel_format)
    form = source.format
    # The options for raw YUV describe a raw mask too.
    raw = may_be_raw(mask)
    drawn = load(mask, frames, size if raw else None, pixel_format if raw else None)
    marks = as_mask(drawn, len(source))
    read = (f"{drawn.name}: {line}" for line in drawn.notes if line != ALPHA_NOTE)
    for line in (*read, *marks.notes):
        note(line)
    mended = repair.conceal(source, marks, method)
    check_picture_output(output, mended)
    lost = sum(int(frame.sum()) for frame in lost_pixels(marks))
    _remark_on(marks, lost)
    with progress("Frames") as advance:

        def watched() -> Iterator["Frame"]:
            for done, frame in enumerate(mended, 1):
                advance(done, len(mended))
                yield frame

        save(replace(mended, read=watched), output)
    count = f"{len(source)} frame{'s' * (len(source) != 1)}"
    print(f"Concealed {lost / (form.pixels * len(marks)):.2%} of {count} into {output}")


def _remark_on(mask: "Media", lost: int) -> None:
    from testbed.media.save import LOSSY_SUFFIXES

    if not lost:
        note(f"{mask.name} is black all over, so nothing is concealed. Non-zero marks a loss.")
    elif lost == mask.format.pixels * len(mask):
        note(f"{mask.name} is non-zero all over, so every pixel is lost. Black marks a good pixel.")
    elif any(path.suffix.lower() in LOSSY_SUFFIXES for path in mask.paths):
        note(f"{mask.name} may be lossy, and its noise counts as loss. PNG and Y4M are exact.")
