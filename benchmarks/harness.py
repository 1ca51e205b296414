"""Timing beside a peer. Each `bench_*.py` here defines `run()`, which yields rows."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """One comparison. `peer_seconds` is None where the peer is not installed."""

    job: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    note: str = ""


def race(*jobs: Callable[[], object], seconds: float = 1.0, rounds: int = 5) -> list[float]:
    """Seconds per call of each job. They take turns, and each one's best round counts."""
    for job in jobs:
        job()
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            calls, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < seconds / rounds or not calls:
                job()
                calls += 1
            best[index] = min(best[index], elapsed / calls)
    return best


def peak_megabytes() -> float | None:
    """From Linux's own count: `getrusage` would start a child at its parent's peak."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else None
