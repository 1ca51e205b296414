"""Scores, conditions and abbreviations as a reader meets them in a sentence or a heading."""

import re
from collections.abc import Iterable, Sequence

from testbed.experiments.define.axes import Position
from testbed.experiments.search.score import Score

_SCORES = {
    "psnr_y": "luma PSNR",
    "psnr_u": "U PSNR",
    "psnr_v": "V PSNR",
    "psnr_yuv": "YUV PSNR",
    "psnr_rgb": "RGB PSNR",
    "mse_y": "luma MSE",
    "ssim_y": "SSIM",
    "ms_ssim_y": "MS-SSIM",
    "vmaf_y": "VMAF",
    "gbim_y": "blockiness (GBIM)",
    "psnr_y_p5": "5th percentile of luma PSNR",
    "psnr_y_worst": "worst frame’s luma PSNR",
    "freezes": "number of freezes",
    "freeze_ms": "time frozen (ms)",
    "packets_missed": "share of packets missed",
    "frames_late": "number of late frames",
    "latency_ms_p95": "95th percentile of latency (ms)",
    "energy_mj": "transmit energy (mJ)",
}
_CHANNEL_KEYS = {
    "ber": ("a bit error rate of ", ""),
    "rate": ("a packet loss rate of ", " %"),
    "snr": ("an SNR of ", " dB"),
    "delay": ("a one-way delay of ", " ms"),
    "kbps": ("a link rate of ", " kbit/s"),
    "ebn0": ("an Eb/N0 of ", " dB"),
}
_LINK_KEYS = {
    "qp": ("a QP of ", ""),
    "quality": ("a quality of ", ""),
    "deadline": ("a deadline of ", " ms"),
    "budget": ("a budget of ", ""),
}
"""What stands before and after a value."""
_HARMLESS = {"ber=0": "with no bit errors", "rate=0": "with no packet loss"}

ABBREVIATIONS = {
    "RVLC": "reversible variable-length code",
    "RS": "Reed–Solomon parity",
    "RCPC": "rate-compatible punctured convolutional code",
    "LDPC": "low-density parity-check code",
    "RSC": "recursive systematic convolutional code",
    "BER": "bit error rate",
    "BSC": "binary symmetric channel",
    "AWGN": "additive white Gaussian noise",
    "SNR": "signal-to-noise ratio",
    "PSNR": "peak signal-to-noise ratio",
    "MSE": "mean squared error",
    "SSIM": "structural similarity",
    "bpp": "bits per pixel",
    "BD-rate": "Bjøntegaard’s mean change in bits",
}


def score_label(key: str) -> str:
    """
    >>> [score_label(key) for key in ("psnr_y", "psnr_yuv_pooled", "mine_y")]
    ['luma PSNR', 'pooled YUV PSNR', 'mine']
    """
    plain = key.removesuffix("_pooled" * Score(key).in_db)
    return "pooled " * (plain != key) + _SCORES.get(plain, plain.removesuffix("_y"))


def score_heading(key: str) -> str:
    """Of a column or an axis. A plugin's score keeps its own spelling."""
    label = score_label(key)
    capital = label[0].upper() if key in _SCORES or Score(key).in_db else label[0]
    return capital + label[1:] + " (dB)" * Score(key).in_db


def amount(value: float, score: Score) -> str:
    return f"{value:.{score.digits}f}{' dB' * score.in_db}"


def number_text(value: float) -> str:
    """
    >>> [number_text(value) for value in (0, 0.00025, 0.01, 0.05, 12.5)]
    ['0', '2.5e-4', '1e-2', '0.05', '12.5']
    """
    if not 0 < value <= 0.01:
        return f"{value:.6g}"
    mantissa, exponent = f"{value:.5e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


class Places:
    """Places along the x axis, for one sentence, which names the quantity only once."""

    def __init__(self) -> None:
        self._named = False

    def at(self, position: Position) -> str:
        """With a space before it; or nothing, if there is no axis."""
        if position.across_channels and position.along in _HARMLESS:
            return f" {_HARMLESS[position.along]}"
        return f" at {self._value(position)}" if position.along else ""

    def span(self, first: Position, last: Position) -> str:
        if first.along == last.along:
            return self.at(first)
        return f" from {self._value(first)} to {self._value(last)}"

    def _value(self, position: Position) -> str:
        key, _, text = position.along.partition("=")
        words = (_CHANNEL_KEYS if position.across_channels else _LINK_KEYS).get(key)
        if words is None or "," in text:
            return position.along
        (noun, unit), named, self._named = words, self._named, True
        value = f"{100 * float(text):.6g}" if unit == " %" else number_text(float(text))
        return f"{noun * (not named)}{value}{unit}"


def condition_in_words(name: str, place: Position) -> str:
    """That of a point, from its name in `by_condition`."""
    return name if name == place.panel else f"{place.panel},{Places().at(place)}"


def _find(term: str, text: str) -> re.Match[str] | None:
    """Specs write the abbreviations in small letters."""
    return re.search(rf"(?<![\w-])({term}|{term.lower()})(?![\w./-]\w|\w)", text)


def spelled_out(sentences: Iterable[str]) -> list[str]:
    """With each abbreviation's meaning after its first use, or after the name that holds it.

    >>> print(*spelled_out(["“A + RS” has a higher PSNR.", "So has “RS”."]))
    “A + RS” (RS: Reed–Solomon parity) has a higher PSNR (peak signal-to-noise ratio). So has “RS”.
    """
    unsaid = dict(ABBREVIATIONS)

    def explained(match: re.Match[str]) -> str:
        text = match[0]
        terms = [term for term in unsaid if (_find(term, text) if text[0] == "“" else term == text)]
        whole = terms == [text.strip("“”")]
        meanings = [f"{term}: " * (not whole) + unsaid.pop(term) for term in terms]
        return f"{text} ({'; '.join(meanings)})" if meanings else text

    return [re.sub(r"“[^”]*”|[\w-]+", explained, sentence) for sentence in sentences]


def glossary(text: str, explained_in: str = "") -> dict[str, str]:
    """The abbreviations that `text` uses, less those that the other text spells out."""
    return {
        term: meaning
        for term, meaning in ABBREVIATIONS.items()
        if _find(term, text) and not re.search(rf"(\(|{term}: ){meaning}", explained_in)
    }
