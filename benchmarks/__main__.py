"""`python -m benchmarks [NAME ...]` runs every benchmark, or those named, and prints ratios."""

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Row


def describe(row: Row) -> str:
    line = f"  {row.job:<58} {row.seconds * 1e3:10.3f} ms"
    if row.peer and row.peer_seconds is None:
        line += f"   {row.peer} is not installed: skipped"
    elif row.peer_seconds is not None:
        speed = row.peer_seconds / row.seconds
        line += f"   {row.peer}: {row.peer_seconds * 1e3:.3f} ms, we run at {speed:.2f}× its speed"
    return f"{line}   ({row.note})" if row.note else line


def main() -> None:
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    if strangers := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(strangers))}. Choose from: {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        print(name, flush=True)
        for row in import_module(f"benchmarks.bench_{name}").run():
            print(describe(row), flush=True)


if __name__ == "__main__":
    main()
