"""From a plan for each group to the packets, the receiver, the summary and the audit."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.core.arrays import Bytes, Ints, hard
from testbed.core.bits.damage_model import DamageForecast, Residual, Zone
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream, Units
from testbed.core.pictures.distortion import psnr_of
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Manifest, Transmission, header_charge
from testbed.protection.allocation.quality import Prediction
from testbed.protection.delay import Carried, delay_frames, frames_carried
from testbed.protection.forecast import LayerCases
from testbed.protection.framing import cuts_of, plan_layer
from testbed.protection.packing.plan import PASSED, Plan
from testbed.protection.reception import (
    GroupAllocation,
    PlannedReception,
    Recovered,
    write_allocation,
)
from testbed.protection.selection import Selection


@dataclass(frozen=True, eq=False)
class Choice:
    """How one group is sent."""

    plan: Plan
    layers: Sequence[Selection]
    header_bits: int
    """The bits that the planner reserved for sending the plan, not counting the framing's."""
    prediction: Prediction | None = None
    remark: str = ""
    cases: Callable[[Plan, Channel], LayerCases] | None = None
    """Gives the damage that a channel leaves after such a plan is decoded."""


def _allocated(stream: Stream, units: Units, choice: Choice) -> GroupAllocation:
    if choice.layers[0].needs_framing(units, stream.layout):
        layouts = [chosen.layout(units) for chosen in choice.layers]
    else:
        whole = plan_layer(units, framed=False)
        layouts = [replace(whole, size=min(whole.size, int(choice.plan.word_bits().sum())))]
    return GroupAllocation(choice.plan, choice.layers, layouts)


def total_bits(stream: Stream, choices: Sequence[Choice]) -> int:
    """Return all the bits that these plans send, including the charge for headers."""
    groups = [_allocated(stream, *pair) for pair in zip(stream.groups, choices, strict=True)]
    return _with_header(8 * len(stream.header + write_allocation(stream.layout, groups)), groups)


def reserved_bits(stream: Stream, choices: Sequence[Choice]) -> int:
    """Return the total bits as the planner estimated them."""
    groups = [_allocated(stream, *pair) for pair in zip(stream.groups, choices, strict=True)]
    header = 8 * len(stream.header) + sum(choice.header_bits for choice in choices)
    header += sum(layout.header_bits for group in groups for layout in group.layouts)
    # Its allocator chooses the code rate, so the header is counted uncoded.
    if stream.layout == "embedded":
        return header + sum(group.plan.size for group in groups)
    return _with_header(header, groups)


def _with_header(header: int, groups: Sequence[GroupAllocation]) -> int:
    on_air = sum(group.plan.size for group in groups)
    source = sum(layout.size for group in groups for layout in group.layouts)
    return on_air + header_charge(header, source, on_air)


def transmit(stream: Stream, choices: Iterable[tuple[Units, Choice]]) -> Transmission:
    segmented, embedded = stream.layout == "segments", stream.layout == "embedded"
    groups: Spool[Packets] = Spool()
    truth: Spool[Bytes] = Spool()
    allocated, summary, delay = [], _Summary(embedded, len(stream.groups)), 0
    remarks: set[str] = set()
    planned, chosen_plans = [], []
    for units, choice in choices:
        remarks.add(choice.remark)
        chosen_plans.append(choice)
        framed = choice.layers[0].needs_framing(units, stream.layout)
        layers = [chosen.frame(units, framed) for chosen in choice.layers]
        allocated.append(_allocated(stream, units, choice))
        pairs = zip(layers, allocated[-1].layouts, strict=True)
        bitstreams = [layer.bits[: layout.size] for layer, layout in pairs]
        groups.append(choice.plan.send(bitstreams))
        truth.append(np.packbits(np.concatenate(bitstreams)))
        summary.add(choice, [len(bitstream) for bitstream in bitstreams])
        if segmented:
            planned.append((choice, [(layer.cuts, layer.layout.code.size) for layer in layers]))
        rows = np.arange(len(units.lengths))
        carried = [
            Carried(layer.cuts, choice.plan.stretches(index), rows[chosen.rows])
            for index, (layer, chosen) in enumerate(zip(layers, choice.layers, strict=True))
        ]
        delay = max(delay, delay_frames(units, carried))
    recovery = PlannedReception(write_allocation(stream.layout, allocated))
    audit, said = _Audit(recovery.groups, truth), sorted(filter(None, remarks))

    def forecast(group: int, channel: Channel) -> DamageForecast:
        choice, layers = planned[group]
        assert choice.cases is not None
        return [
            (
                chance,
                [
                    z
                    for each in zip(choice.layers, layers, damage, strict=True)
                    for z in _zones(*each)
                ],
            )
            for chance, damage in choice.cases(choice.plan, channel)
        ]

    def survival(channel: Channel) -> list[float]:
        pairs = zip(chosen_plans, allocated, strict=True)
        return [_survival(choice, group, channel) for choice, group in pairs]

    def manifest(group: int) -> Manifest | None:
        units, own = stream.groups[group], allocated[group]
        rows, layers = np.arange(len(units.lengths)), []
        for chosen, layout in zip(own.layers, own.layouts, strict=True):
            cuts = cuts_of(replace(units, lengths=units.lengths[chosen.rows]), layout)
            layers.append((cuts, rows[chosen.rows]))
        return own.plan.manifest(
            lambda packets: frames_carried(
                units, [Carried(cuts, packets(n), rows) for n, (cuts, rows) in enumerate(layers)]
            )
        )

    modelled = all(choice.cases for choice in chosen_plans)
    extras = audit, delay, said, forecast if segmented else None, survival if modelled else None
    sent = Transmission(groups, recovery, summary.as_json(), *extras, summary.source_bits)
    return replace(sent, manifest=manifest)


def _survival(choice: Choice, group: GroupAllocation, channel: Channel) -> float:
    assert choice.cases is not None
    return sum(
        chance
        * math.prod(
            residual.spares(bits or layout.size)
            for layout, stretches in zip(group.layouts, damage, strict=True)
            for bits, residual in stretches
        )
        for chance, damage in choice.cases(choice.plan, channel)
    )


def _zones(
    chosen: Selection, layer: tuple[Ints, int], stretches: Sequence[tuple[int, Residual]]
) -> Iterator[Zone]:
    """A segment meets the damage of the stretch in which its middle lies."""
    cuts, header_bits = layer
    ends = np.cumsum([bits for bits, _ in stretches])
    within = np.searchsorted(ends[:-1], (cuts[:-1] + cuts[1:]) / 2)
    for index in np.unique(within).tolist():
        rows = np.ones(len(within), bool) if chosen.segments is None else chosen.segments.copy()
        rows[rows] = within == index
        yield Zone(chosen.classes, rows, header_bits, stretches[index][1])


@dataclass(frozen=True, eq=False)
class _Audit:
    groups: Sequence[GroupAllocation]
    truth: Sequence[Bytes]

    def __call__(self, group: int, received: ReceivedUnits) -> Mapping[str, int]:
        """Count the code words that the decoder accepted although their source bits are wrong."""
        assert isinstance(received, Recovered)
        decoded, plan = received.decoded, self.groups[group].plan
        sent, wrong_words = np.unpackbits(self.truth[group]), np.zeros(len(decoded.verdicts), bool)
        for layer, layout in enumerate(self.groups[group].layouts):
            wrong = np.flatnonzero(
                hard(decoded.bitstreams[layer][: layout.size]) != sent[: layout.size]
            )
            if len(wrong):
                wrong_words[plan.words_at(layer, wrong)] = True
            sent = sent[layout.size :]
        return {"miscorrections": int(np.count_nonzero(decoded.verdicts[wrong_words] == PASSED))}


class _Summary:
    """The allocation and its prediction. A clip's groups are added up, so that it stays short."""

    def __init__(self, embedded: bool, groups: int) -> None:
        self._embedded, self._is_clip = embedded, groups > 1
        self._parts: dict[tuple[str, float], list[float]] = {}
        self._predictions: list[Prediction | None] = []

    def add(self, choice: Choice, sources: list[int]) -> None:
        self._predictions.append(choice.prediction)
        for place, (layer, capacity, rate) in enumerate(choice.plan.parts()):
            bits = min(capacity, sources[layer])
            sources[layer] -= bits
            label = choice.layers[layer].label
            if self._embedded:
                key = (label, -rate if self._is_clip else place)
            else:
                key = (label, 0 if self._is_clip else rate)
            if bits:
                totals = self._parts.setdefault(key, [0, 0])
                totals[0] += bits
                totals[1] += bits / rate

    @property
    def source_bits(self) -> int:
        return int(sum(bits for bits, _ in self._parts.values()))

    def as_json(self) -> dict[str, object]:
        allocation = [
            {"label": label, "source_bits": int(bits), "rate": round(bits / coded, 6)}
            for (label, _), (bits, coded) in self._parts.items()
        ]
        if self._embedded and self._is_clip:
            allocation.sort(key=lambda part: float(str(part["rate"])))
        known = [prediction for prediction in self._predictions if prediction]
        if len(known) < len(self._predictions):
            return {"allocation": allocation}
        psnr, mse = np.mean([(p.psnr, p.mse) for p in known], axis=0).tolist()
        return {
            "allocation": allocation,
            "predicted_psnr_y": psnr,
            "predicted_psnr_y_pooled": psnr_of(mse),
        }
