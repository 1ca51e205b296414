"""A picture through a program of your own, beside the testbed's model of the same channel.

python samples/outside_program.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import testbed as tb

MODEM = Path(__file__).parent / "programs" / "modem.py"

picture = tb.load("camera")
with tempfile.TemporaryDirectory() as folder:
    header, bits, llrs = (Path(folder, name) for name in ("sent.header", "sent.bits", "got.f32"))
    for snr in (-1,) if "--quick" in sys.argv else (-2, -1, 0):
        link = tb.Link(codec="dct:segment=8", protection="rcpc:rate=1/2", channel=f"awgn:snr={snr}")
        link.encode(picture).save(header)
        subprocess.run([sys.executable, MODEM, bits, llrs, str(snr)], check=True)
        got = tb.decode(header, llrs, positive_means=1)
        outside, inside = tb.compare(picture, got.received)["psnr_y"], link.send(picture).psnr_y
        print(f"Es/N0 {snr:2} dB: {outside:.2f} dB through the modem, {inside:.2f} dB through awgn")
