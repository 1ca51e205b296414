import csv

import numpy as np
import pytest
from PIL import Image

import testbed as tb
from testbed.core.intervals import half_width
from testbed.link.prepared import PreparedLink

SWEEP = 'code = ["huffman", "rvlc"]\nchannel = { name = "bsc", ber = [1e-3, 3e-3] }'


@pytest.fixture
def trials_run(monkeypatch):
    """The numbers of the trials that this process runs."""
    numbers = []
    trial = PreparedLink.trial

    def spy(self, number, *rest):
        numbers.append(number)
        return trial(self, number, *rest)

    monkeypatch.setattr(PreparedLink, "trial", spy)
    return numbers


def test_the_csv_holds_exactly_what_send_gives(home, write, run, tmp_path):
    run(write(SWEEP))
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4
    for row in rows:
        link = tb.Link(code=row["code"], channel=row["channel"])
        sent = link.send(tb.load(home / "small.png"), trials=20, seed=1).to_dict()
        cells = {k: "" if v in (None, []) else str(v).lower() for k, v in sent.items()}
        assert {key: row[key] for key in sent} == cells
        assert row["stopped"] == "trials"


def test_a_second_run_does_only_what_is_missing(write, run, trials_run):
    first = run(write(trials=10)).rows()
    trials_run.clear()
    assert run(write(trials=10)).rows() == first
    assert trials_run == []
    longer = run(write(trials=15)).rows()
    assert trials_run == [10, 11, 12, 13, 14]
    trials_run.clear()
    wider = run(write('channel = ["bsc:ber=1e-2", "bsc:ber=1e-3"]', trials=15)).rows()
    assert trials_run == list(range(15))
    assert wider[1]["psnr_y"] == longer[0]["psnr_y"]
    assert longer == run(write(trials=15), "fresh").rows()
    assert run(write(trials=10)).rows() == first


def test_edited_plugins_and_pictures_are_new_points_but_renamed_ones_are_not(
    home, write, run, trials_run
):
    file = write('code = "mine"\nchannel = "bsc:ber=1e-3"', 'plugins = ["mine.py"]', trials=3)
    (before,) = run(file).rows()
    plugin = home / "mine.py"
    plugin.write_text(plugin.read_text().replace('else "0"', 'else "000"'))
    (after,) = run(file).rows()
    assert after["bits"] > before["bits"]
    assert len(trials_run) == 6
    Image.open(home / "small.png").save(home / "copy.bmp")
    run(tb.Experiment.load(file).replace(media="copy.bmp"))
    assert len(trials_run) == 6
    Image.open(home / "small.png").rotate(90).save(home / "small.png")
    run(file)
    assert len(trials_run) == 9


def test_a_point_stops_when_its_interval_is_narrow_and_says_why(write, run):
    channels = 'channel = ["clean", "bsc:ber=1e-2", "bsc:ber=1e-9"]'
    results = run(write(channels, "ci = 0.4\nmin_trials = 10\nmetrics = 'psnr'", trials=200))
    clean, noisy, quiet = results.rows()
    assert (clean["stopped"], clean["trials"]) == ("ci", 10)
    assert noisy["stopped"] == "ci"
    assert 28 < noisy["trials"] < 200
    assert half_width([t["psnr_y"] for t in results.trials(2)]) == noisy["psnr_y_ci"] <= 0.4
    # No error was ever seen, which is no reason to believe an interval of 0.
    assert (quiet["stopped"], quiet["psnr_y_ci_unreliable"]) == ("trials", True)


def test_links_are_held_to_equal_total_bits(home, write, run):
    links = """
        [[links]]
        code = ["huffman", "rvlc:distance=2"]
        [[links]]
        protection = ["rs", "rs:rate=2/3"]
        [[links]]
        codec = ["jpeg", "dct:qp=30"]
    """
    rows = run(write(links, "bpp = 3\nmetrics = 'psnr'", trials=1)).rows()
    assert all("search" in row["budget_note"] for row in rows)
    assert [row["protection"] for row in rows if "parity" in row["budget_note"]] == ["rs:bpp=3"]
    for row in rows:
        assert 2.8 < row["bpp"] <= 3
        options = {key: row[key] for key in ("codec", "code", "protection") if row[key]}
        assert tb.Link(**options).prepare(tb.load(home / "small.png")).bits == row["bits"]
    with pytest.raises(tb.InputError, match=r"No quality fits into 0\.01 bpp"):
        run(write(top="bpp = 0.01"))


def test_a_link_that_cannot_be_built_is_refused_before_any_trial(write, run, trials_run, tmp_path):
    kept = run(write(trials=2)).rows()
    trials_run.clear()
    with pytest.raises(tb.InputError, match=r"e.toml, line 5 .*huffman.*suffix"):
        run(write('code = ["rvlc", "huffman"]\ndecoder = "two-way"'))
    assert trials_run == []
    assert tb.open_results(tmp_path / "out").rows() == kept


def test_a_plugin_that_raises_fails_only_its_own_points(home, write, run, capsys):
    plugin = home / "mine.py"
    working = plugin.read_text()
    plugin.write_text(working.replace("    return", "    1 / 0\n    return"))
    file = write('code = ["mine", "rvlc"]', 'plugins = "mine.py"', trials=2)
    failed, kept = run(file).rows()
    assert (failed["stopped"], failed["psnr_y"], failed["trials"]) == ("failed", None, 0)
    assert "ZeroDivisionError" in failed["error"]
    assert 'mine.py", line 6, in mine' in capsys.readouterr().err
    assert kept["psnr_y"] > 34
    plugin.write_text(working)
    assert [row["psnr_y"] for row in run(file).rows()] == [kept["psnr_y"]] * 2


def test_trials_before_a_failure_give_no_result(write, run, monkeypatch):
    trial = PreparedLink.trial
    monkeypatch.setattr(
        PreparedLink, "trial", lambda self, n, *rest: trial(self, n, *rest) if n < 19 else 1 / 0
    )
    (row,) = run(write()).rows()
    assert (row["stopped"], row["psnr_y"]) == ("failed", None)


def test_each_trial_records_every_level(write, run):
    results = run(write('channel = "bsc:ber=3e-3"', trials=60))
    (row,), trials = results.rows(), results.trials(1)
    levels = ("channel_errors", "residual_errors", "symbol_errors", "detection_delay_bits")
    blocks = ("forward", "backward", "wrongly_kept", "concealed")
    for name in (*levels, *(f"blocks_{kind}" for kind in blocks)):
        assert row[name] == pytest.approx(np.mean([trial[name] for trial in trials]))
        assert row[name] > 0
    assert row["channel_errors"] == pytest.approx(3e-3 * row["bits"], rel=0.15)


def test_any_trial_replays_to_its_stored_score(home, write, run, tmp_path):
    run(write('code = "mine"\nchannel = "bsc:ber=3e-3"', 'plugins = "mine.py"\nbpp = 2'))
    results = tb.open_results(tmp_path / "out")
    sent = np.asarray(Image.open(home / "small.png"), float)
    ((received,),) = results.replay(1, 7).received
    psnr = 10 * np.log10(255**2 / np.mean((sent - received) ** 2))
    assert psnr == pytest.approx(results.trials(1)[7]["psnr_y"])
    with pytest.raises(tb.InputError, match="its trials are 0 to 19"):
        results.replay(1, 20)
    plugin = home / "mine.py"
    plugin.write_text(plugin.read_text().replace('else "0"', 'else "000"'))
    with pytest.raises(tb.InputError, match="now scores"):
        results.replay(1, 7)
    Image.open(home / "small.png").rotate(90).save(home / "small.png")
    with pytest.raises(tb.InputError, match="has changed"):
        results.replay(1, 7)


@pytest.mark.parametrize("part", ["trial", "predict", "replay"])
def test_a_run_in_which_any_part_of_a_point_fails_exits_1(command, write, monkeypatch, part):
    real = getattr(PreparedLink, part)

    def fails_for_huffman(self, *arguments):
        return 1 / 0 if self._stages.code.name == "huffman" else real(self, *arguments)

    file = write('code = ["huffman", "rvlc"]\nchannel = "bsc:ber=1e-3"', "predict = true", 2)
    arguments = ("run", str(file), "-o", "out", "--workers", "1")
    with monkeypatch.context() as patch:
        patch.setattr(PreparedLink, part, fails_for_huffman)
        status, printed, _ = command(*arguments)
    failed, kept = tb.open_results("out").rows()
    assert status == 1
    assert "ZeroDivisionError" in (failed["error"] or failed["notes"])
    assert kept["trials"] == 2
    assert "Report:" in printed
    assert command(*arguments)[0] == 0
    assert "ZeroDivisionError" not in str(tb.open_results("out").rows())
