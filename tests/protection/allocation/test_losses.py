import doctest
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.stats import binom

from testbed.core.errors import InputError
from testbed.protection.allocation import losses
from testbed.protection.allocation.losses import PARITY_METHODS, allocate_parity, predict_parity


def survey_equation_1(worth, chances, parity):
    packets, total, end = len(chances) - 1, worth[0], 0
    for f in parity:
        total += chances[: f + 1].sum() * (worth[end + packets - f] - worth[end])
        end += packets - f
    return total


def small_case(seed):
    rng = np.random.default_rng(seed)
    packets, rows = rng.integers(1, 7), rng.integers(1, 6)
    mse = 1000 * rng.random(packets * rows + 1) ** 3 + 1
    if seed % 4:  # Real curves rise here and there, so some of these do too.
        mse = np.sort(mse)[::-1]
    mse[0] = 1001
    return (8 * np.arange(len(mse)), mse), rng.dirichlet(np.ones(packets + 1)), rows


@pytest.mark.parametrize("objective", ["mse", "psnr"])
def test_dp_and_equal_match_brute_force(objective):
    for seed in range(120):
        curve, chances, rows = small_case(seed)
        worth = -curve[1] if objective == "mse" else 10 * np.log10(255**2 / curve[1])
        scores = {
            parity: survey_equation_1(worth, chances, parity)
            for parity in combinations_with_replacement(range(len(chances) - 2, -1, -1), rows)
        }
        for method in PARITY_METHODS:
            found = allocate_parity(curve, chances, rows, method, objective)
            score = scores[tuple(found.parity)]  # Only valid allocations are listed.
            assert (-found.mse if objective == "mse" else found.psnr) == pytest.approx(score)
            if method == "dp":
                assert score == pytest.approx(max(scores.values()))
            if method == "equal":
                assert score == pytest.approx(max(v for k, v in scores.items() if k[0] == k[-1]))


@pytest.mark.parametrize("objective", ["mse", "psnr"])
@pytest.mark.parametrize("loss", [0.02, 0.2])
def test_heuristics_come_close_on_a_real_curve(camera_curve, objective, loss):
    chances = binom.pmf(np.arange(33), 32, loss)
    score = "psnr_pooled" if objective == "mse" else "psnr"
    found = {
        method: getattr(allocate_parity(camera_curve, chances, 128, method, objective), score)
        for method in PARITY_METHODS
    }
    assert found["dp"] > found["equal"]
    for method in ("greedy", "lagrange", "local"):
        assert -1e-9 <= found["dp"] - found[method] < 0.2


def test_prediction_matches_drawn_losses(camera_curve):
    parity = allocate_parity(camera_curve, binom.pmf(np.arange(17), 16, 0.1), 40).parity
    lost = np.random.default_rng(1).binomial(16, 0.3, 20_000)
    decoded = 8 * ((parity >= lost[:, None]) * (16 - parity)).sum(axis=1)
    mse = np.interp(decoded, camera_curve.bits, camera_curve.mse)
    predicted = predict_parity(camera_curve, binom.pmf(np.arange(17), 16, 0.3), parity)
    assert predicted.mse == pytest.approx(mse.mean(), abs=4 * mse.std() / len(mse) ** 0.5)


@pytest.mark.parametrize("method", PARITY_METHODS)
def test_edges(method):
    falling, flat = ([0, 800], [900, 10]), ([0], [5])
    assert not allocate_parity(falling, [1, 0, 0, 0, 0], 10, method).parity.any()
    assert allocate_parity(falling, [0, 0, 0, 0, 1], 10, method).mse == 900
    assert allocate_parity(flat, [0.5, 0.3, 0.2], 10, method).mse == pytest.approx(5)
    short = allocate_parity(([0, 16], [900, 0]), [0.4, 0.3, 0.3, 0, 0], 10, method)
    assert (short.mse, short.psnr) == (0, pytest.approx(100))


GOOD = {"curve": ([0, 80], [9, 1]), "loss_counts": [0.5, 0.5], "symbols": 4}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "gredy"}, "Did you mean 'greedy'"),
        ({"objective": "ssim"}, "mse, psnr"),
        ({"symbols": 0}, "at least 1"),
        ({"symbols": 10**9}, "limit"),
        ({"symbols": 200_000}, "Use 'greedy'"),
        ({"loss_counts": np.full(257, 1 / 257)}, "at most 255"),
        ({"loss_counts": [0.1, 0.1]}, "sum to 1"),
        ({"loss_counts": 0.1}, "two numbers or more"),
        ({"curve": ([8, 80], [9, 1])}, "start at 0"),
        ({"curve": ([0, 0.25, 0.5], [9, 2, 1])}, "whole bits"),
        ({"curve": ([0, 80, 160], [12, 25, 30])}, "PSNR"),
        ({"curve": ([0, 80], [9])}, "one length"),
        ({"curve": ([0, 80], [9, np.nan])}, "finite"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        allocate_parity(**GOOD | change)


def test_docstring():
    assert doctest.testmod(losses) == (0, 2)
