"""How often does `psnr_y_ci` cover the long-run mean? The table in docs/reports.md.

Each link runs many trials once. These stand for the population: their mean is the long-run mean,
and experiments are drawn from them with replacement.
"""

import sys

import numpy as np

import testbed as tb
from testbed.core.intervals import half_width, unreliable
from testbed.experiments.store.stopping import Rule

LINKS = [
    {"channel": "bsc:ber=1e-3"},
    {"channel": "bsc:ber=1e-5"},
    {"channel": "loss:rate=0.05,burst=4"},
    {"codec": "jpeg", "channel": "bsc:ber=1e-4"},
    {"codec": "jpeg", "channel": "bsc:ber=1e-5"},
    {"protection": "rs:rate=0.9", "channel": "bsc:ber=2.2e-3"},
]
SIZES = (10, 30, 100, 1000)
EXPERIMENTS = 2000


def covers(sample, mean):
    return abs(sample.mean() - mean) <= half_width(sample)


def fixed(population, size, rng):
    samples = rng.choice(population, (EXPERIMENTS, size))
    covered = np.array([covers(sample, population.mean()) for sample in samples])
    flagged = np.array([unreliable(sample) for sample in samples])
    return f"{covered.mean():.1%} ({flagged.mean():.0%}; {(~covered & ~flagged).mean():.1%})"


def stopped_by_width(population, rng):
    """The target is the width that about 200 trials give."""
    rule = Rule(trials=5000, ci=1.96 * population.std() / 200**0.5, min_trials=50)
    covered = []
    for _ in range(EXPERIMENTS):
        sample = rng.choice(population, rule.trials)
        count, _ = rule.settle(rule.trials, sample, noisy=True)
        covered.append(covers(sample[:count], population.mean()))
    return f"{np.mean(covered):.1%}"


def main(trials=4000):
    camera, rng = tb.load("camera"), np.random.default_rng(1)
    print("Covered (flagged; missed without a flag)\n")
    print("| Link |", " | ".join(f"{size} trials" for size in SIZES), "| Stopped by `ci` |")
    print("|---" * (len(SIZES) + 2) + "|")
    for options in LINKS:
        result = tb.Link(**options, metrics="psnr").send(camera, trials=trials, seed=1)
        population = result.scores["psnr_y"]
        cells = [fixed(population, size, rng) for size in SIZES]
        name = ", ".join(f"`{spec}`" for spec in options.values())
        print(
            f"| {name} |", " | ".join(cells), f"| {stopped_by_width(population, rng)} |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
