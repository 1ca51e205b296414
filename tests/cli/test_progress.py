"""Long work counts its steps, shows them on a terminal, and stops at Ctrl-C."""

import os
import select
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import testbed as tb
from testbed.cli import progress_display

FOR_EVER = "--trials=10000000"
LONG_JOBS = {
    "code design english --code rvlc:distance=3,effort=10000": "Search for a short code",
    "code design english --code early-detect:effort=1000": "This walk",
    "code design english --code jeong-ho": "Search by levels",
    "code analyze code.csv --simulate 100000000": "Episodes",
    "send small.png --code matched:effort=100 --channel bsc:ber=1e-3": "Changes tried",
    "send small.png --protection rcpc:rate=1/2,depth=10000 --channel bsc:ber=0.1": "Batches of p",
    "send small.png --protection rs --codec spiht:bpp=1 --channel bsc:ber=0.0123": "Code rates",
    f"send small.png --code huffman --channel bsc:ber=1e-3 {FOR_EVER}": "Trials",
    f"best small.png --channel bsc:ber=1e-4 --bpp 9 --codec jpeg --protection none {FOR_EVER}": (
        "Frames received by the winner"
    ),
}


@pytest.mark.parametrize(("line", "work"), LONG_JOBS.items())
def test_a_long_job_counts_its_steps_and_can_be_interrupted(line, work, command, monkeypatch):
    tb.save(tb.load(next(iter(tb.load("camera")))[0][200:264, 200:264].copy()), "small.png")
    Path("code.csv").write_text("symbol,probability,codeword\na,2,0\nb,1,11\nc,1,101\n")

    def advance(self, done, total):
        assert 0 <= done <= total
        if self.description.startswith(work):
            raise KeyboardInterrupt

    monkeypatch.setattr(progress_display._Work, "advance", advance)
    status, output, errors = command(*line.split(), "--json")
    assert (status, output, errors.splitlines()[-1]) == (130, "", "Interrupted.")
    assert not progress_display._under_way


def test_a_log_gets_a_line_for_work_within_work(monkeypatch, capsys):
    monkeypatch.setattr(progress_display, "_BAR_AFTER_SECONDS", 0)
    monkeypatch.setattr(progress_display, "_LINE_SECONDS", 0.01)
    heard = ""
    with progress_display.progress("Trials") as outer, progress_display.progress("Rows") as inner:
        outer(1, 9)
        inner(2, 4)
        for _ in range(6000):
            threading.Event().wait(0.01)
            if "Rows" in (heard := heard + capsys.readouterr().err):
                break
    assert heard.splitlines()[-1] == "Trials: 1 of 9; Rows: 2 of 4"


@contextmanager
def on_a_terminal(*arguments):
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "testbed", *arguments],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "120"},
        # A shell starts background jobs with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        try:
            yield process, screen
        finally:
            process.kill()
            os.close(screen)


def read_until(screen, text):
    shown = b""
    with suppress(OSError):  # the process has ended
        while text not in shown and select.select([screen], [], [], 300)[0]:
            shown += os.read(screen, 4096)
    assert text in shown, shown[-2000:]
    return shown


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_its_cursor_back():
    arguments = "code design english --code early-detect:effort=1000 --json".split()
    with on_a_terminal(*arguments) as (process, screen):
        read_until(screen, b"/250000")
        process.send_signal(signal.SIGINT)
        ending = read_until(screen, b"Interrupted.")
        assert (process.wait(300), process.stdout.read()) == (130, b"")
    assert b"\x1b[?25h" in ending
    assert b"Traceback" not in ending
