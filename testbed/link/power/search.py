"""Searches of the sender's model for the cheapest way to a PSNR."""

from collections.abc import Callable

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.pictures.qp import MAX_QP
from testbed.link.power.measurements import HIGHEST_SNR, LOWEST_SNR, MIDDLE_QP
from testbed.link.power.model import QP_STEP, SenderModel

QP_GRAIN, SNR_GRAIN = 0.25, 0.05

_WORTHWHILE_DB = 0.02
_DB_PER_QP = 0.7
"""The slope of PSNR against QP, for a first guess."""
_PAST_CHEAPEST = 1.05
"""A search towards finer QPs stops when the cost exceeds the lowest by this factor."""
_BISECTIONS = 40
_LOG_MULTIPLIERS = -40.0, 40.0
"""The range searched for log₂ λ."""


def coarsest_qp(model: SenderModel, goal: float) -> float | None:
    """The largest QP whose clean PSNR reaches `goal`, if any does."""

    def surplus(qp: float) -> float:
        return float(model.mean(model.clean(qp))) - goal

    guess = MIDDLE_QP + QP_STEP * round(surplus(MIDDLE_QP) / _DB_PER_QP / QP_STEP)
    qp = float(np.clip(guess, 0, MAX_QP))
    while qp < MAX_QP and surplus(qp) >= 0:
        qp += QP_STEP
    while qp >= 0 and surplus(qp) < 0:
        qp -= QP_GRAIN
    return qp if qp >= 0 else None


def useful_snrs(model: SenderModel, qp: float, goal: float) -> Floats:
    """Return a fine grid of SNRs, from the one where this QP falls below `goal` upwards."""
    lowest = HIGHEST_SNR - 1
    while lowest > LOWEST_SNR and model.mean(model.psnr(qp, np.array([lowest]))) >= goal:
        lowest -= 1
    return np.linspace(lowest, HIGHEST_SNR, round((HIGHEST_SNR - lowest) / SNR_GRAIN) + 1)


def cheapest_qp(model: SenderModel, goal: float) -> float:
    """Return the constant QP that reaches `goal` for the least bits × SNR, on any route."""
    if (coarsest := coarsest_qp(model, goal)) is None:
        return 0
    costs: dict[float, float] = {}
    ceilings: dict[float, float] = {}
    for qp in np.arange(coarsest, -QP_GRAIN, -QP_GRAIN).tolist():
        ceilings[qp] = float(model.mean(model.psnr(qp, np.array([HIGHEST_SNR])))[0])
        if ceilings[qp] >= goal:
            costs[qp] = model.bits(qp).sum() * 10 ** (least_snr(model, qp, goal) / 10)
            if costs[qp] > _PAST_CHEAPEST * min(costs.values()):
                break
        elif ceilings[qp] < ceilings.get(qp + 2 * QP_STEP, -np.inf) + _WORTHWHILE_DB:
            break  # Another channel in series caps the quality.
    return min(costs, key=costs.__getitem__) if costs else max(ceilings, key=ceilings.__getitem__)


def best_qp(quality: Callable[[float], float], start: float) -> float:
    """Climb from `start` over the measured QPs, to where neither neighbour is better."""
    best = start
    while True:
        nearest = QP_STEP * round(best / QP_STEP)
        around = [qp for qp in (nearest - QP_STEP, nearest, nearest + QP_STEP) if 0 <= qp <= MAX_QP]
        better = max([best, *around], key=quality)
        if better == best:
            return float(best)
        best = better


def constant_qp(model: SenderModel, goal: float, ceiling: Callable[[float], float]) -> float:
    """Return the cheapest QP for `goal`, or the best QP if full power cannot reach the goal."""
    qp = cheapest_qp(model, goal)
    return qp if ceiling(qp) >= goal else best_qp(ceiling, qp)


def least_snr(model: SenderModel, qp: float, goal: float) -> float:
    """The lowest SNR at which this QP reaches `goal`, or the highest if none does."""
    snrs = useful_snrs(model, qp, goal)
    return float(snrs[model.mean(model.psnr(qp, snrs)) >= goal].min(initial=HIGHEST_SNR))


def first_choice(quality: Floats, energy: Floats, needed: float) -> int:
    """Choose a column in each row to reach quality `needed` for least energy. Return row 0's.

    Both arrays are (groups, choices). The other rows maximise quality − λ·energy for one λ, and
    the first makes up the rest. If that is out of reach, it does its best.
    """
    rows = np.arange(len(quality))
    picks = quality.argmax(axis=1)
    low, high = _LOG_MULTIPLIERS
    for _ in range(_BISECTIONS if len(quality) > 1 else 0):
        middle = (low + high) / 2
        trial = (quality - 2**middle * energy / energy.min()).argmax(axis=1)
        if quality[rows, trial].sum() >= needed:
            low, picks = middle, trial
        else:
            high = middle
    rest = needed - quality[rows, picks][1:].sum()
    enough = quality[0] >= min(rest - 1e-9, quality[0].max() * (1 - 1e-4))
    return int(np.argmin(np.where(enough, energy[0], np.inf)))
