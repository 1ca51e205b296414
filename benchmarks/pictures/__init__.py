"""The manual's pictures: `python -m benchmarks.pictures [NAME ...]` draws them again.

`prediction`, `winners`, `repairs` and `timeline` need `TESTBED_DATA`, and `explain` needs Chromium.
"""

from benchmarks.pictures.diagrams import chain, merging, packets, signals
from benchmarks.pictures.live import repairs, timeline
from benchmarks.pictures.photographs import concealment, demo, explain, repair
from benchmarks.pictures.plots import exit_chart, prediction, winners

PICTURES = {
    "chain.png": chain,
    "signals.png": signals,
    "merging.png": merging,
    "packets.png": packets,
    "concealment.jpg": concealment,
    "repair.jpg": repair,
    "demo.jpg": demo,
    "explain.jpg": explain,
    "prediction.png": prediction,
    "exit.png": exit_chart,
    "winners.png": winners,
    "repairs.png": repairs,
    "timeline.png": timeline,
}
