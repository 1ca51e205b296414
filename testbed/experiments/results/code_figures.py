"""What theory says of the codes that a link really used, on the picture's own symbols."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from testbed.core.bits.damage_model import DistortionModel
from testbed.core.stages import Channel
from testbed.experiments.define.recipe import Ready
from testbed.experiments.results.predictions import predict

NAME = "code figures"


def analyse(ready: Ready) -> dict[str, bytes]:
    """Return a point's code figures and its prediction, which share one model."""
    figures = figures_of(ready.prepared.summary["codes"], ready.prepared.channel_met)
    if isinstance(model := ready.prepared.stream.model(), DistortionModel):
        figures["blind_share"] = model.blind_share()
    return {NAME: json.dumps(figures).encode(), **predict(ready)}


def figures_of(codes: Any, channel: Channel) -> dict[str, float | None]:
    """Combine the figures of all partitions' codes into one set for the stream.

    Each partition is weighted by its codewords' bits, to which its chance of being hit is
    proportional. The free distance is the least of any partition.
    """
    modelled = channel.bit_error_rate > 0 and channel.error_chain() is not None
    parts = [
        _partition(tuple(code["words"]), tuple(code["counts"]), channel if modelled else None)
        for code in codes.values()
    ]
    bits = sum(part["bits"] for part in parts)
    distances = [part["free_distance"] for part in parts if part["free_distance"] is not None]
    figures = {
        "overhead": 100 * (bits / sum(part["huffman_bits"] for part in parts) - 1),
        "free_distance": min(distances, default=None),
    }
    for outcome in ("detect", "sync"):
        chances = [part["bits"] / bits * part[f"p_{outcome}"] for part in parts]
        figures[f"p_{outcome}"] = sum(chances)
        figures[f"l_{outcome}"] = _mean([part[f"l_{outcome}"] for part in parts], chances)
    return figures


@lru_cache(maxsize=1024)  # a study meets each code again under each decoder
def _partition(
    words: tuple[str, ...], counts: tuple[int, ...], channel: Channel | None
) -> dict[str, Any]:
    from testbed.entropy.lab import analyze_code, design_code
    from testbed.entropy.properties import code_properties

    probabilities = (np.array(counts) / sum(counts)).tolist()
    model = analyze_code(words, probabilities, channel)
    return {
        "bits": _bits(words, counts),
        "huffman_bits": _bits(design_code(probabilities, "huffman").words, counts),
        "free_distance": code_properties(words, probabilities).free_distance,
        **{key: getattr(model, key) for key in ("p_detect", "p_sync", "l_detect", "l_sync")},
    }


def _bits(words: Sequence[str], counts: Sequence[int]) -> int:
    return sum(len(word) * count for word, count in zip(words, counts, strict=True))


def _mean(values: Sequence[float | None], weights: Sequence[float]) -> float | None:
    known = [(v, w) for v, w in zip(values, weights, strict=True) if v is not None and w > 0]
    return sum(v * w for v, w in known) / sum(w for _, w in known) if known else None
