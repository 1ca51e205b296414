"""`testbed predict`."""

from typing import TYPE_CHECKING

import typer

from testbed.cli import link_options as options
from testbed.cli.console import AsJson, note, print_json, progress
from testbed.cli.media_options import Frames, PixelFormat, Size

if TYPE_CHECKING:
    from testbed.link.link import Link

app = typer.Typer()


@app.command(epilog=options.SPEC_HELP)
@options.takes_link()
def predict(
    media: options.MediaName,
    link: "Link",
    frames: Frames = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    as_json: AsJson = False,
) -> None:
    """Predict a link's PSNR from a model, without running trials.

    It also splits the expected squared error by cause. The link must use the codec dct.

    \b
    Example:
      testbed predict camera --codec dct:segment=8 --channel bsc:ber=1e-3
    """
    from testbed.media.load import load

    link.stages.check_modelled()
    source = load(media, frames, size, pixel_format)
    with progress("Frames encoded") as advance:
        prepared = link.prepare(source, advance)
    found = prepared.predict()
    for line in found.notes:
        note(line)
    if as_json:
        print_json({**options.described(link, prepared), **found.to_dict()})
        return
    print(f"rate             {found.bits:,} bits, {found.bpp:.3f} per pixel")
    print(f"psnr_y_pooled    {found.psnr_y_pooled:.2f} dB, predicted")
    print(f"  likely range   {found.psnr_y_low:.2f} to {found.psnr_y_high:.2f} dB")
    print(f"mse_y            {found.mse_y:.2f}")
    for cause, error in found.mse_parts.items():
        print(f"  {cause:<14} {error:<8.2f} {error / (found.mse_y or 1):4.0%}")
    if found.trials_are_quicker:
        print("Trials are quicker here: `testbed send` with --trials 10 is usually closer.")
