"""The EXIT chart of some codes with one protection: its numbers and its figure."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.core import notices
from testbed.core.bits.symbol_source import SymbolSource, names_symbols
from testbed.core.bounds import MAX_SEED, whole
from testbed.core.components.registry import Spec
from testbed.core.errors import InputError, excerpt
from testbed.core.stages.iteration import SoftDecoder
from testbed.core.text.files import atomic_path
from testbed.core.text.paths import short_name
from testbed.link.link import Link
from testbed.link.symbols.exit import PRIORS, Transfer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from testbed.report.drawing import Look

_ITERATIONS = 100
_FEWEST_SYMBOLS = 10_000
_GREY = "#222222"


@dataclass(frozen=True)
class ExitCurves:
    """One entropy code's part of an EXIT chart. Information is in bits per coded bit.

    Attributes:
        code: The code's name.
        average_length: Its mean length, in bits per symbol.
        free_distance: Its free Hamming distance.
        channel_met: The channel at this code's rate.
        outer: The information that the code's decoder gives for each of the chart's `priors`.
        inner: The same for the protection's decoder.
        trajectory: The corners of one block's decoding, as (outer output, inner output).
        tunnel_open: Whether the two curves leave a gap, so that iterative decoding converges.
        threshold_snr, threshold_ebn0: The lowest Es/N0 and Eb/N0 at which the tunnel is open, in
            dB, or None if there is none.
        limit_ebn0: The lowest Eb/N0 at which BPSK can carry the source's entropy at this rate, in
            dB.
    """

    code: str
    average_length: float
    free_distance: int | None
    channel_met: str
    outer: list[float]
    inner: list[float]
    trajectory: list[tuple[float, float]]
    tunnel_open: bool
    threshold_snr: float | None
    threshold_ebn0: float | None
    limit_ebn0: float | None


@dataclass(frozen=True)
class ExitChart:
    """An extrinsic information transfer (EXIT) chart, as `exit_chart` returns it.

    Attributes:
        source, symbols, protection, channel: What the chart was measured on.
        priors: The prior information at which the curves were measured, in bits per coded bit.
        codes: The curves and thresholds of each entropy code.
        notes: Notes on anything that was assumed, or that may mislead.
    """

    source: str
    symbols: int
    protection: str
    channel: str
    priors: tuple[float, ...]
    codes: list[ExitCurves]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return the chart with the keys of `testbed code exit --json`."""
        return asdict(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it on new Matplotlib axes, or on `ax`, and return them."""
        from matplotlib import pyplot
        from matplotlib.lines import Line2D

        axes = ax or pyplot.subplots(layout="constrained")[1]
        self._draw(axes)
        legend = self._legend()
        box = axes.legend([Line2D([], [], **look) for look in legend.values()], list(legend))
        for text in box.get_texts():
            text.set_parse_math(False)
        return axes

    def save(self, path: str | PathLike[str]) -> None:
        """Save the chart in a .pdf, .svg or .png file."""
        from testbed.report.drawing import fitted, house_style, panels
        from testbed.report.model_plots import check_plot_path

        check_plot_path(Path(path))
        with house_style(), atomic_path(Path(path)) as scratch:
            figure, (axes,) = panels(1, self._legend(), height=3.5)
            self._draw(axes)
            figure.suptitle(fitted(f"{short_name(self.source)}, {self.protection}, {self.channel}"))
            figure.savefig(scratch, dpi=300)

    @property
    def _share_inner(self) -> bool:
        """Under `ebn0`, each code meets its own SNR."""
        return len({each.channel_met for each in self.codes}) == 1

    def _legend(self) -> dict[str, "Look"]:
        from testbed.report.drawing import style

        legend: dict[str, Look] = {}
        for number, each in enumerate(self.codes):
            snr = each.threshold_snr
            found = "no threshold" if snr is None else f"threshold at snr={snr:.2f}"
            legend[f"{each.code}: {found}"] = style(number) | {"marker": "", "linestyle": "-"}
        return legend | {
            "inner decoder": {"color": _GREY, "linestyle": "--"},
            "measured trajectory": {"color": _GREY, "linestyle": "-", "linewidth": 0.5},
        }

    def _draw(self, axes: "Axes") -> None:
        from testbed.report.drawing import style

        for number, each in enumerate(self.codes):
            colour = style(number)["color"]
            axes.plot(each.outer, self.priors, color=colour, linewidth=1.3)
            axes.plot(*zip(*each.trajectory, strict=True), color=colour, linewidth=0.5)
            if not (number and self._share_inner):
                own = _GREY if self._share_inner else colour
                axes.plot(self.priors, each.inner, "--", color=own)
        # A code of high rate works in a thin band under the top.
        start = min(each.inner[0] for each in self.codes)
        bottom = max(1 - 3 * (1 - start), 0) if start < 1 else 0
        axes.set(xlim=(-0.01, 1.01), ylim=(bottom, 1 + (1 - bottom) / 100))
        axes.set_xlabel("Information from the code's decoder")
        axes.set_ylabel("Information from the protection's decoder")


def exit_chart(
    source: str | PathLike[str],
    codes: Spec | Sequence[Spec],
    *,
    channel: Spec | Sequence[Spec],
    protection: Spec = "rsc",
    decoder: Spec = f"iterative:iterations={_ITERATIONS}",
    symbols: int = 50_000,
    seed: int = 0,
) -> ExitChart:
    """Measure an EXIT chart, and the lowest SNR at which iterative decoding converges.

    An extrinsic information transfer (EXIT) chart shows how the decoders of an entropy code and of
    an inner code help each other.

    Args:
        source: "english", or a CSV file of the symbols' probabilities.
        codes: An entropy code, such as "rvlc:distance=2", or a list of them.
        channel: The channel, such as "awgn:snr=-1".
        protection: The inner code, "rsc" or "ldpc", with any keys.
        decoder: The soft decoder, which may be a plugin.
        symbols: The length of the one block on which everything is measured, in symbols.
        seed: The seed of the symbols and the noise.
    """
    if not names_symbols(name := source if isinstance(source, str) else Path(source)):
        raise InputError(f"An EXIT chart's source is english or a CSV file, not {excerpt(source)}.")
    media, seed = SymbolSource.load(name, symbols), whole("seed", seed, 0, MAX_SEED)
    listed: list[Any] = list(codes) if isinstance(codes, list | tuple) else [codes]
    if not listed:
        raise InputError("An EXIT chart needs at least one code.")
    links = [Link(code=c, protection=protection, channel=channel, decoder=decoder) for c in listed]
    stages = links[0].stages
    if not isinstance(stages.decoder, SoftDecoder) or stages.decoder.iterations == 1:
        raise InputError(
            f"An EXIT chart needs a decoder that iterates, such as 'iterative', not "
            f"'{stages.decoder}'."
        )
    curves: list[ExitCurves] = []
    notes: list[str] = []
    with notices.progress("Codes") as advance:
        for link in links:
            advance(len(curves), len(links))
            transfer = Transfer(link.stages, media, seed)
            curves.append(_curves(str(link.stages.code), transfer))
            notes += [*transfer.link.notes, *_no_threshold(curves[-1], transfer)]
    if media.symbols < _FEWEST_SYMBOLS:
        notes.append(f"With under {_FEWEST_SYMBOLS:,} symbols, curves and thresholds are rough.")
    named = media.name, media.symbols, str(stages.protection), str(stages.channel)
    return ExitChart(*named, PRIORS, curves, list(dict.fromkeys(notes)))


def _curves(name: str, transfer: Transfer) -> ExitCurves:
    link, inner = transfer.link, transfer.inner()
    snr, ebn0 = transfer.threshold() or (None, None)
    return ExitCurves(
        name,
        link.code.average_length,
        link.facts["free_distance"],
        str(link.channel_met),
        transfer.outer,
        inner,
        transfer.trajectory(),
        transfer.is_open(inner),
        snr,
        ebn0,
        link.facts["ebn0_limit"],
    )


def _no_threshold(curves: ExitCurves, transfer: Transfer) -> list[str]:
    if curves.threshold_snr is not None:
        return []
    if not transfer.has_snr:
        return ["A threshold is an SNR, so it needs the channel 'awgn' or 'rayleigh' by itself."]
    if curves.free_distance == 1:
        return [
            f"{curves.code} has no threshold: its free distance is 1, so its curve never reaches "
            "(1, 1), and errors remain at any SNR."
        ]
    return [f"{curves.code} has no threshold within 10 dB of the channel's capacity limit."]
