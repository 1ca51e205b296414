"""Every file in samples/ runs, cut down to a few trials and frames."""

import runpy
import sys
from pathlib import Path

import pytest

import testbed as tb
from testbed.core import registry

SAMPLES = Path(__file__).resolve().parents[2] / "samples"


def samples(pattern):
    return pytest.mark.parametrize(
        "path", sorted(SAMPLES.glob(pattern)), ids=lambda path: path.name
    )


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})


def test_no_sample_goes_untested():
    assert {path.suffix for path in SAMPLES.iterdir() if path.is_file()} == {".toml", ".py", ".csv"}


def thinned(value):
    """Settings with each swept list cut to its first and middle values."""
    if isinstance(value, dict):
        return {key: item if key == "chain" else thinned(item) for key, item in value.items()}
    return value[: len(value) // 2 + 1 : len(value) // 2 or 1] if isinstance(value, list) else value


@samples("*.toml")
def test_experiments_are_valid_as_they_stand(path, command):
    status, out, _ = command("run", str(path), "--dry-run")
    assert status == 0
    assert out.count("codec=") > 1


@samples("*.toml")
def test_experiments_run(path):
    whole = tb.Experiment.load(path)
    links = {"link": thinned(whole.link), "links": [thinned(link) for link in whole.links]}
    experiment = whole.replace(media=whole.media[:1], trials=2, frames=2, **links)
    rows = tb.run(experiment, "out", workers=1, report=False).rows()
    assert len(rows) > 1
    assert all(row["trials"] == 2 and row["psnr_y"] > 5 for row in rows)


@samples("*.py")
def test_scripts_run(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    assert any(character.isdigit() for character in capsys.readouterr().out)


@samples("*.csv")
def test_tables_code_a_picture(path):
    link, camera = (
        tb.Link(code={"name": "table", "path": path}, decoder="two-way"),
        tb.load("camera"),
    )
    assert link.send(camera).psnr_y == tb.Link().send(camera).psnr_y
