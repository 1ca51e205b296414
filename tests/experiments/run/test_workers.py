"""However the work is spread or broken off, the results are the same."""

import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

import testbed as tb
from testbed.api import running
from testbed.experiments.define.plan import make_plan
from testbed.experiments.run import dispatch, shipping
from testbed.experiments.run.runner import Listener

SWEEP = """codec = "dct:segment=10"
code = ["mine", "huffman"]
channel = { name = "bsc", ber = [1e-3, 1e-2] }"""
TOP = 'plugins = "mine.py"\nci = 0.25\nmetrics = "psnr"'
DEADLINE_SECONDS = 300


def everything(results):
    return [(row, results.trials(row["point"])) for row in results.rows()]


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_workers_equal_one_though_a_plugin_kills_its_worker(home, write, run, capfd):
    marker = home / "died"
    marker.touch()
    dying = f"""    import os
    if not os.path.exists({str(marker)!r}):
        open({str(marker)!r}, "w").close()
        os._exit(9)
    os.write(1, b"a plugin may print")
    return"""
    plugin = home / "mine.py"
    plugin.write_text(plugin.read_text().replace("    return", dying), encoding="utf-8")
    file = write(SWEEP, TOP, trials=150)
    alone = everything(run(file, "one"))
    marker.unlink()
    assert everything(run(file, "two", workers=2)) == alone
    assert "A worker was lost (exit status 9)" in capfd.readouterr().err
    assert {row["stopped"] for row, _ in alone} == {"ci", "trials"}


def test_a_point_that_ends_every_worker_fails_alone(write, run, monkeypatch):
    ask = dispatch.Dispatcher._ask

    def fatal(self, worker, job):
        if job.recipe.link.settings()["code"] == "huffman":
            raise dispatch.WorkerLost("exit status -11")
        return ask(self, worker, job)

    monkeypatch.setattr(dispatch.Dispatcher, "_ask", fatal)
    rows = run(write('code = ["huffman", "rvlc"]', trials=2)).rows()
    assert [row["stopped"] for row in rows] == ["failed", "trials"]


def test_a_run_that_is_killed_and_interrupted_resumes_to_the_same_results(write, run, tmp_path):
    file, folder = write(top="metrics = 'psnr'", trials=1_000_000), tmp_path / "out"

    def stored():
        with suppress(tb.InputError):
            return tb.open_results(folder).rows()[0]["trials"]
        return 0

    command = [sys.executable, "-m", "testbed", "run", file, "-o", folder, "--workers", "1"]
    for interrupt in (False, True) if os.name == "posix" else (False,):
        before = stored()
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            # A shell starts background jobs with SIGINT ignored.
            preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
            if interrupt
            else None,
        ) as process:
            try:
                wait_until(lambda: stored() > before or process.poll() is not None)  # noqa: B023
                seen = stored()
                with pytest.raises(tb.InputError, match="Another run"):
                    run(file)
                process.send_signal(signal.SIGINT) if interrupt else process.kill()
                _, messages = process.communicate(timeout=DEADLINE_SECONDS)
            finally:
                process.kill()
        assert stored() >= seen > before
        assert "Traceback" not in messages
        assert not interrupt or process.returncode == 130
    experiment = tb.Experiment.load(file).replace(trials=stored() + 10)
    assert everything(run(experiment)) == everything(run(experiment, "whole"))


def test_the_files_of_a_link_travel_with_it(home, write):
    (home / "code.csv").write_text("symbol,probability,codeword\na,2,0\nb,1,11\nc,1,101\n")
    (point,) = make_plan(tb.Experiment.load(write('code = "table:path=code.csv"'))).points
    packed, picture = shipping.pack(point.recipe, point.recipe.files), tb.load(home / "small.png")
    bits = point.recipe.link.prepare(picture).bits
    (home / "code.csv").unlink()
    assert pickle.loads(packed).link.prepare(picture).bits == bits


def test_a_plugin_that_has_travelled_still_names_its_file_when_it_raises(home, write):
    plugin = home / "mine.py"
    plugin.write_text(plugin.read_text().replace("    return", "    1 / 0\n    return"))
    (point,) = make_plan(tb.Experiment.load(write('code = "mine"', TOP))).points
    link = pickle.loads(shipping.pack(point.recipe)).link
    with pytest.raises(tb.InputError, match=r"mine\.py, line 6"):
        link.prepare(tb.load(home / "small.png"))


def test_a_cluster_that_loses_a_worker_gives_the_same_results(home, run, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # Waits then often end just as an answer is being fetched, as they can on a busy machine.
    monkeypatch.setattr("testbed.experiments.run.cluster._ROLL_CALL_SECONDS", 0.002)
    # The workers can read neither the picture, which is in memory, nor the plugin's helper.
    (home / "my_words.py").write_text('def word(i): return "1" + "0" * i + "1" if i else "0"')
    monkeypatch.syspath_prepend(home)
    import my_words

    def code(probabilities):
        return [my_words.word(i) for i in range(len(probabilities))]

    ((pixels,),) = tb.load(home / "small.png")
    link = {"code": [code, "huffman"], "channel": {"name": "bsc", "ber": [1e-3, 1e-2]}}
    experiment = tb.Experiment(media=[pixels], trials=150, ci=0.25, link=link, metrics="psnr")
    alone = everything(run(experiment, "one"))
    notes, workers = [], []

    class Saboteur(Listener):
        def note(self, message):
            notes.append(message)

        def advance(self, stage, done, total):
            assert workers[1].poll() is None
            if stage == "Trials" and done:
                workers[0].kill()

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        try:
            workers += [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            address = cluster.scheduler_address
            with running(experiment, tmp_path / "many", None, address, Saboteur()) as results:
                assert everything(results) == alone
            assert any("worker was lost" in note for note in notes)

            monkeypatch.setattr("testbed.experiments.run.cluster.differences", lambda _: "numpy 1")
            with pytest.raises(tb.InputError, match="A worker has numpy 1"):
                tb.run(experiment, tmp_path / "other", scheduler=address)
            monkeypatch.setattr("testbed.experiments.run.cluster._PYTHON", "3.1.4")
            with pytest.raises(
                tb.InputError, match=r"has Python 3\.\d+.* \(here 3\.1\.4\).*tcp://"
            ):
                tb.run(experiment, tmp_path / "other", scheduler=address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
            del sys.modules["my_words"]
