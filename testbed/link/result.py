"""The scores of one trial, and of a run of trials."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.intervals import half_width, unreliable
from testbed.core.pictures.distortion import EXACT_DB, psnr_of
from testbed.core.text.notebook import facts_html
from testbed.link.percentiles import percentile_scores

_Value = TypeVar("_Value")

COLOUR_KEYS = ("psnr_u", "psnr_v", "psnr_yuv", "psnr_rgb")
COST_KEYS = ("header_bits", "delay_frames", "channel_symbols")
FRAME_KEYS = ("psnr_y_p5", "psnr_y_worst")
FREEZE_KEYS = ("freezes", "freeze_ms")
CLOCK_KEYS = ("packets_missed", "frames_late", "latency_ms_p95")
_NAMED = (
    *("bits", "bpp", "trials", "psnr_y", "psnr_y_ci", "psnr_y_ci_unreliable", "psnr_y_pooled"),
    *("psnr_y_clean", "ssim_y", *COLOUR_KEYS, "frames_exact", *COST_KEYS),
)
_FOR_POOLING = ("mse_u", "mse_v", "mse_rgb")


def main_score(scores: Mapping[str, _Value]) -> _Value:
    """Return the score that stopping rules watch: `psnr_y`, or `ser` for a source of symbols."""
    return scores["psnr_y" if "psnr_y" in scores else "ser"]


def exact_frames_note(frames: float) -> str:
    return (
        f"Frames that arrive exact ({frames:.3g} in a trial) score 100 dB, which lifts every mean "
        "PSNR. Compare by psnr_y_pooled."
    )


@dataclass(frozen=True, eq=False)
class Trial:
    """One pass through the channel."""

    number: int
    scores: Mapping[str, float]
    """`psnr_y`, `mse_y` and the other metrics, each the mean over frames."""
    frame_psnr: Floats = field(repr=False)
    frame_damage: Floats = field(repr=False)
    """The share of each frame's luma blocks that the receiver knew to be damaged."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """What happened at each level of the chain, if the trial was audited."""
    mse_parts: Mapping[str, float] = field(default_factory=dict)
    """`mse_y` by cause, if the trial was audited and the codec is `dct`."""
    frame_latency: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    """In a timed trial, the ms from each frame's capture until it is complete, or infinity."""

    def _repr_html_(self) -> str:
        causes = {f"mse: {cause}": error for cause, error in self.mse_parts.items()}
        return facts_html({**self.scores, **causes, **self.counts}, f"Trial {self.number}")


@dataclass(frozen=True, eq=False)
class Result:
    """The scores of a link's trials on one still or clip."""

    bits: int
    """Everything sent: header, side fields, padding, CRC, parity, tails, network headers and
    resent packets. Where trials send different amounts, it is their mean."""
    bpp: float
    """Bits per luma pixel."""
    psnr_y_clean: float
    """The same link's PSNR over a clean channel."""
    scores: Mapping[str, Floats] = field(repr=False)
    """Each score's value in every trial."""
    noisy: bool = field(default=True, repr=False)
    """Whether the channel can do damage."""
    header_bits: int | None = None
    """The part of `bits` that the header is charged, as if it were sent at the link's code rate."""
    delay_frames: int | None = None
    """How long grouping, interleaving and look-ahead hold a frame back."""
    _remarks: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    channel_symbols: int | None = None
    """The complex symbols that `bits` takes, on a channel with a modulation."""

    def __post_init__(self) -> None:
        # If the trials' scores differ, the channel is noisy, whatever it claims.
        if not self.noisy and np.ptp(self.scores["psnr_y"]) > 0:
            object.__setattr__(self, "noisy", True)
        if "bits" in self.scores and self.bits:  # with feedback, trials send different amounts
            bits = round(self._mean("bits"))
            symbols = self.channel_symbols and round(self.channel_symbols * bits / self.bits)
            object.__setattr__(self, "bpp", self.bpp * bits / self.bits)
            object.__setattr__(self, "channel_symbols", symbols)
            object.__setattr__(self, "bits", bits)

    @classmethod
    def of_trials(
        cls, bits: int, bpp: float, psnr_y_clean: float, trials: Iterable[Trial], noisy: bool = True
    ) -> Self:
        columns: dict[str, list[float]] = {}
        psnr, latency = [], []
        for trial in trials:
            for name, value in trial.scores.items():
                columns.setdefault(name, []).append(value)
            if len(trial.frame_psnr) > 1 or len(trial.frame_latency):
                psnr.append(trial.frame_psnr)
                latency.append(trial.frame_latency)
        scores = {name: np.array(values) for name, values in columns.items()}
        return cls(bits, bpp, psnr_y_clean, scores | percentile_scores(psnr, latency), noisy)

    def _mean(self, name: str) -> float:
        values = self.scores[name]
        # Equal trials give exactly their value, with no rounding from the sum.
        return float(values[0] + np.mean(values - values[0]))

    @property
    def trials(self) -> int:
        return len(self.scores["psnr_y"])

    @property
    def psnr_y(self) -> float:
        """Luma PSNR in dB: the mean over trials and frames."""
        return self._mean("psnr_y")

    @property
    def psnr_y_ci(self) -> float | None:
        """Half the width of the 95 % interval of `psnr_y`; None after one noisy trial."""
        return half_width(self.scores["psnr_y"]) if self.noisy else 0.0

    @property
    def psnr_y_ci_unreliable(self) -> bool:
        """Whether too few trials, or rare failures, make that interval doubtful."""
        return self.noisy and unreliable(self.scores["psnr_y"])

    @property
    def psnr_y_pooled(self) -> float:
        """The PSNR of the mean squared error, in which rare failures weigh more."""
        return psnr_of(self._mean("mse_y"))

    @property
    def ssim_y(self) -> float | None:
        """None if it was not among the link's metrics."""
        return self._optional("ssim_y")

    @property
    def psnr_u(self) -> float | None:
        """Of Cb, in the source's own sampling; None for grey."""
        return self._optional("psnr_u")

    @property
    def psnr_v(self) -> float | None:
        return self._optional("psnr_v")

    @property
    def psnr_yuv(self) -> float | None:
        """(6 Y + U + V) / 8; `psnr_y` for grey."""
        return self._optional("psnr_yuv")

    @property
    def psnr_rgb(self) -> float | None:
        """From each frame's mean squared error over R, G and B; `psnr_y` for grey."""
        return self._optional("psnr_rgb")

    @property
    def frames_exact(self) -> float | None:
        """The frames in a trial whose luma met the cap of 100 dB."""
        return self._optional("frames_exact")

    @property
    def psnr_y_p5(self) -> float | None:
        """Of a clip: the 5th percentile of luma PSNR, over all frames of all trials."""
        return self._optional("psnr_y_p5")

    @property
    def psnr_y_worst(self) -> float | None:
        """Of a clip: the mean of each trial's worst frame."""
        return self._optional("psnr_y_worst")

    @property
    def freezes(self) -> float | None:
        """Of a clip: their number in a trial, as WebRTC's statistics count them."""
        return self._optional("freezes")

    @property
    def freeze_ms(self) -> float | None:
        """Their total length in a trial."""
        return self._optional("freeze_ms")

    @property
    def packets_missed(self) -> float | None:
        """On a clock: the share of source packets that neither arrived nor were rebuilt in time."""
        return self._optional("packets_missed")

    @property
    def frames_late(self) -> float | None:
        """On a clock: the frames in a trial that were not whole by their deadline."""
        return self._optional("frames_late")

    @property
    def latency_ms_p95(self) -> float | None:
        """On a clock: from capture until a frame is whole, over all that become whole."""
        return self._optional("latency_ms_p95")

    @property
    def notes(self) -> list[str]:
        """What was ignored, converted or assumed on the way, and what may mislead."""
        lifted = self.frames_exact and self.psnr_y < EXACT_DB
        return [*self._remarks, *([exact_frames_note(self.frames_exact or 0)] if lifted else [])]

    def _optional(self, name: str) -> float | None:
        return self._mean(name) if name in self.scores else None

    def to_dict(self) -> dict[str, Any]:
        """The keys of `testbed send --json`."""
        others = (name for name in self.scores if name not in (*_NAMED, *_FOR_POOLING))
        timed = ["latency_ms_p95"] * ("frames_late" in self.scores)  # even if it has no value
        named = {name: getattr(self, name) for name in (*_NAMED, *timed)}
        return named | {name: self._mean(name) for name in others} | {"notes": self.notes}

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={text}' for key, text in self._shown())})"

    def _repr_html_(self) -> str:
        return facts_html(self.to_dict())

    def _shown(self) -> list[tuple[str, str]]:
        values = ((key, v) for key, v in self.to_dict().items() if v not in (None, []))
        return [(key, f"{v:.5g}" if isinstance(v, float) else str(v)) for key, v in values]
