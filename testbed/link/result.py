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
    """The outcome of one crossing of the channel.

    Attributes:
        number: The trial's number, counting from 0.
        scores: `psnr_y`, `mse_y` and the other scores, each as the mean over frames.
        frame_psnr: Each frame's luma PSNR, in dB.
        frame_damage: The share of each frame's luma blocks that the receiver knew to be damaged.
        counts: The damage at each stage of the chain, if the trial was audited.
        mse_parts: `mse_y` split by cause, if the trial was audited and the codec is dct.
        frame_latency: On a timed link, the milliseconds from each frame's capture until it is
            complete, or infinity if it never is.
    """

    number: int
    scores: Mapping[str, float]
    frame_psnr: Floats = field(repr=False)
    frame_damage: Floats = field(repr=False)
    counts: Mapping[str, int] = field(default_factory=dict)
    mse_parts: Mapping[str, float] = field(default_factory=dict)
    frame_latency: Floats = field(default_factory=lambda: np.empty(0), repr=False)

    def _repr_html_(self) -> str:
        causes = {f"mse: {cause}": error for cause, error in self.mse_parts.items()}
        return facts_html({**self.scores, **causes, **self.counts}, f"Trial {self.number}")


@dataclass(frozen=True, eq=False)
class Result:
    """The scores of a link's trials on one still or clip.

    A score that does not apply, or was not asked for, is None. A link is timed if it has a network,
    a deadline or feedback.

    Attributes:
        bits: All the bits sent: header, side fields, padding, CRC, parity, tails, network headers
            and resent packets. Where trials send different amounts, it is their mean.
        bpp: `bits` per luma pixel.
        psnr_y_clean: The same link's luma PSNR over a clean channel, in dB.
        scores: An array for each score, with its value in every trial.
        noisy: Whether the channel can do damage.
        header_bits: The part of `bits` that the header is charged, as if it were sent at the link's
            code rate.
        delay_frames: The frames by which grouping, interleaving and look-ahead hold a frame back.
        channel_symbols: The complex symbols that carry `bits`, on a channel with a modulation.
    """

    bits: int
    bpp: float
    psnr_y_clean: float
    scores: Mapping[str, Floats] = field(repr=False)
    noisy: bool = field(default=True, repr=False)
    header_bits: int | None = None
    delay_frames: int | None = None
    _remarks: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    channel_symbols: int | None = None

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
        """Gather trials into a result. The other arguments become its attributes."""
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
        """The number of trials that were run."""
        return len(self.scores["psnr_y"])

    @property
    def psnr_y(self) -> float:
        """The luma PSNR in dB, as the mean over trials and frames."""
        return self._mean("psnr_y")

    @property
    def psnr_y_ci(self) -> float | None:
        """Half the width of the 95 % interval of `psnr_y`, in dB. One noisy trial gives None."""
        return half_width(self.scores["psnr_y"]) if self.noisy else 0.0

    @property
    def psnr_y_ci_unreliable(self) -> bool:
        """Whether too few trials, or rare failures, make that interval doubtful."""
        return self.noisy and unreliable(self.scores["psnr_y"])

    @property
    def psnr_y_pooled(self) -> float:
        """The luma PSNR of the mean squared error, in dB. Rare failures weigh more in it."""
        return psnr_of(self._mean("mse_y"))

    @property
    def ssim_y(self) -> float | None:
        """The mean structural similarity (SSIM) of luma, which is 1 for a perfect picture."""
        return self._optional("ssim_y")

    @property
    def psnr_u(self) -> float | None:
        """The mean PSNR of Cb in dB, at the source's own sampling. It is None for grey."""
        return self._optional("psnr_u")

    @property
    def psnr_v(self) -> float | None:
        """The mean PSNR of Cr in dB, at the source's own sampling. It is None for grey."""
        return self._optional("psnr_v")

    @property
    def psnr_yuv(self) -> float | None:
        """The planes' PSNRs weighted as (6 Y + U + V) / 8, in dB. For grey it is `psnr_y`."""
        return self._optional("psnr_yuv")

    @property
    def psnr_rgb(self) -> float | None:
        """The mean PSNR in dB of each frame's squared error over R, G and B together.

        For grey it is `psnr_y`.
        """
        return self._optional("psnr_rgb")

    @property
    def frames_exact(self) -> float | None:
        """The mean number of frames in a trial whose luma PSNR reached the cap of 100 dB."""
        return self._optional("frames_exact")

    @property
    def psnr_y_p5(self) -> float | None:
        """For a clip, the 5th percentile of luma PSNR over all frames of all trials, in dB."""
        return self._optional("psnr_y_p5")

    @property
    def psnr_y_worst(self) -> float | None:
        """For a clip, the luma PSNR of each trial's worst frame, averaged over trials, in dB."""
        return self._optional("psnr_y_worst")

    @property
    def freezes(self) -> float | None:
        """For a clip, the mean number of freezes in a trial, as WebRTC's statistics count them."""
        return self._optional("freezes")

    @property
    def freeze_ms(self) -> float | None:
        """For a clip, the mean time for which a trial is frozen, in milliseconds."""
        return self._optional("freeze_ms")

    @property
    def packets_missed(self) -> float | None:
        """On a timed link, the share of source packets not received or rebuilt in time."""
        return self._optional("packets_missed")

    @property
    def frames_late(self) -> float | None:
        """On a timed link, the mean number of frames in a trial that missed their deadline."""
        return self._optional("frames_late")

    @property
    def latency_ms_p95(self) -> float | None:
        """On a timed link, the 95th percentile of the frames' latency, in milliseconds.

        Latency runs from capture until a frame is complete. Frames that never are do not count.
        """
        return self._optional("latency_ms_p95")

    @property
    def notes(self) -> list[str]:
        """Notes on anything that was ignored, converted or assumed, or that may mislead."""
        lifted = self.frames_exact and self.psnr_y < EXACT_DB
        return [*self._remarks, *([exact_frames_note(self.frames_exact or 0)] if lifted else [])]

    def _optional(self, name: str) -> float | None:
        return self._mean(name) if name in self.scores else None

    def to_dict(self) -> dict[str, Any]:
        """Return the result with the keys of `testbed send --json`."""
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
