"""What residual damage costs a layer of a stream, by the codec's own model of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.bits.damage_model import Clusters, Residual
from testbed.core.bits.stream import Stream, Units
from testbed.protection.framing import Layout, plan_layer
from testbed.protection.selection import Selection

UNSENT = Residual(segments_lost=1.0)

_SHARES = np.array([0, 0.03, 0.1, 0.25, 0.5, 1])
_GAP_BITS = np.array([16, 128, 1024, 8192])


class GroupLosses:
    """Each unit's expected squared error under any damage. Answers are kept."""

    def __init__(self, stream: Stream, group: int) -> None:
        self.units: Units = stream.groups[group]
        self._stream, self._group = stream, group
        framed = stream.layout == "segments"
        self._header_bits = plan_layer(self.units, framed).code.size if framed else 0
        self._known: dict[Residual, Mapping[str, Floats]] = {}

    def layout_of(self, chosen: Selection) -> Layout:
        framed = chosen.needs_framing(self.units, self._stream.layout)
        return chosen.layout(self.units) if framed else plan_layer(self.units, False)

    def under(self, residual: Residual) -> Mapping[str, Floats]:
        """Return the squared error that `residual` causes, by class and segment."""
        if residual not in self._known:
            model = self._stream.model()
            self._known[residual] = (
                model.losses(self._group, residual, self._header_bits)
                if model
                else self._bits_hit(residual)
            )
        return self._known[residual]

    def _bits_hit(self, residual: Residual) -> Mapping[str, Floats]:
        """Estimate losses with no model: all bits matter alike, and any damage spoils a segment."""
        bits = self.units.lengths.sum(axis=1)
        events = residual.gaps.rate * (bits + residual.gaps.bits)
        errors = residual.flips + residual.bursts.rate
        if residual.patches:
            hit = -np.expm1(-errors * np.minimum(bits, residual.patches.bits))
            events = events + residual.patches.rate * (bits + residual.patches.bits) * hit
        else:
            events = events + errors * bits
        return dict.fromkeys(self.units.classes, -np.expm1(-events) * bits)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The expected squared error of one layer."""

    losses: GroupLosses
    chosen: Selection
    _costs: dict[Residual, float] = field(default_factory=dict)

    def by_segment(self, residual: Residual) -> Floats:
        found = self.losses.under(residual)
        return np.asarray(sum(found[name] for name in self.chosen.classes))[self.chosen.rows]

    def cost(self, residual: Residual) -> float:
        if residual not in self._costs:
            self._costs[residual] = float(self.by_segment(residual).sum())
        return self._costs[residual]

    def cost_of_gaps(self, shares: Floats, bits: Floats) -> Floats:
        """Interpolate the cost of gaps of length `bits` that cover `shares` of the layer."""
        place = np.interp(np.log(np.maximum(bits, 1)), np.log(_GAP_BITS), np.arange(len(_GAP_BITS)))
        total = np.zeros(np.broadcast_shapes(shares.shape, place.shape))
        for index, length in enumerate(_GAP_BITS.tolist()):
            if (weight := (1 - abs(place - index)).clip(0)).any():
                cases = (Residual(gaps=Clusters.covering(s, length)) for s in _SHARES.tolist())
                total += weight * np.interp(shares, _SHARES, [*map(self.cost, cases)])
        return total

    def cost_of_errors(self, shares: Floats, rate: float) -> Floats:
        """Interpolate the cost when `shares` of the errors at this `rate` are left."""
        cases = (Residual(share * rate) for share in _SHARES.tolist())
        return np.asarray(np.interp(shares, _SHARES, [*map(self.cost, cases)]))
