"""`testbed explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import link_options as options
from testbed.cli.console import AsJson, note, print_json
from testbed.cli.media_options import Frames, PixelFormat, Size

if TYPE_CHECKING:
    from testbed.link.link import Link

app = typer.Typer()


@app.command(epilog=options.SPEC_HELP)
@options.takes_link()
def explain(
    media: options.MediaName,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="PAGE.html", help="Write the page to this file."),
    ],
    link: "Link",
    flip: Annotated[
        list[int] | None,
        typer.Option(
            metavar="BIT",
            help="Flip this bit, counting from 0, in place of the channel's noise. Repeat it to "
            "flip more bits.",
        ),
    ] = None,
    trial: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Explain the damage in this trial of `send`, counting from 0.  [default: 0]",
        ),
    ] = None,
    seed: options.Seed = 0,
    frame: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Explain this frame of a clip, counting from 0.  [default: the most damaged "
            "frame]",
        ),
    ] = None,
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    as_json: AsJson = False,
) -> None:
    """Write a web page that shows how damaged bits were decoded.

    The page follows the decoder of dct or MPEG-4 through a flipped bit or a whole trial. With dct,
    you can flip other bits on the page itself. If you name no flip and no channel, it chooses a bit
    whose damage can be seen.

    \b
    Example:
      testbed explain camera -o flip.html
    """
    from testbed.media.load import load
    from testbed.report.explain import explanation

    source = load(media, frames, size, pixel_format)
    explanation.check_page_name(output, source.paths)
    found = explanation.explain(link, source, flip=flip, trial=trial, seed=seed, frame=frame)
    found.save(output)
    for line in found.notes:
        note(line)
    if as_json:
        print_json({**found.to_dict(), "page": str(output)})
    else:
        print(f"{found}\nWrote {output}")
