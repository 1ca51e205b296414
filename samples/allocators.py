"""Every allocator on one picture's curve: quality, time, and a plot of what each chose.

python samples/allocators.py [--quick]
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import bdtr, bdtrc

import testbed as tb

BYTES = 4096 if "--quick" in sys.argv else 16384
PACKETS, LOSS, BER = 64, 0.2, 0.01

# Any (bits, MSE) pair of lists will do in place of SPIHT's curve.
curve = tb.Link(codec="spiht:bpp=0.5").prepare(tb.load("camera")).stream.curves[0]


def reed_solomon(source, parity):
    """A packet that is one word: it fails if over parity / 2 of its bytes are hit."""
    failure = bdtrc(parity // 2, source + parity, 1 - (1 - BER) ** 8)
    return 8 * source, 8 * (source + parity), failure


def lossy(method):
    loss_counts = np.diff(bdtr(np.arange(PACKETS + 1), PACKETS, LOSS), prepend=0)
    found = tb.allocate_parity(curve, loss_counts, BYTES // PACKETS, method)
    return found, PACKETS - found.parity, np.full(len(found.parity), PACKETS)


def noisy(options, method):
    found = tb.allocate_rates(curve, options, 8 * BYTES, method)
    source, channel, _ = np.transpose(options)[:, found.choices] / 8
    return found, source, channel


PARITIES = range(20, 60, 4)
FAMILIES = {
    f"{LOSS:.0%} packet loss": (lossy, ["dp", "greedy", "lagrange", "local", "equal"]),
    f"BER {BER}, fixed source packets": (
        partial(noisy, [reed_solomon(64, parity) for parity in PARITIES]),
        ["dp", "lagrange", "3-rate", "2-rate", "dp-rate", "equal"],
    ),
    f"BER {BER}, fixed channel packets": (
        partial(noisy, [reed_solomon(100 - parity, parity) for parity in PARITIES]),
        ["viterbi", "local", "rate-optimal", "equal"],
    ),
}

figure = Figure(figsize=(13, 4), layout="constrained")
for axes, (title, (allocate, methods)) in zip(figure.subplots(1, 3), FAMILIES.items(), strict=True):
    print(title)
    for rank, method in enumerate(methods):
        allocate(method)  # The first call loads its kernels.
        start = time.perf_counter()
        found, source, channel = allocate(method)
        milliseconds = 1000 * (time.perf_counter() - start)
        print(f"  {method:13} {found.psnr_pooled:.3f} dB {milliseconds:8.1f} ms")
        axes.stairs(
            source / channel,
            np.append(0, np.cumsum(source)),
            baseline=None,
            label=f"{method}: {found.psnr_pooled:.2f} dB",
            linewidth=1.3 if rank else 5,
            alpha=1 if rank else 0.35,
        )
    axes.set(title=title, xlabel="byte of the stream", ylabel="code rate")
    axes.legend(loc="upper left", fontsize="small")

Path("results").mkdir(exist_ok=True)
figure.savefig("results/allocators.png")
print("The allocations are drawn in results/allocators.png.")
