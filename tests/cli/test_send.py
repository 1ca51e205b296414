import json
import subprocess
import sys
from importlib.metadata import version

import pytest

import testbed as tb


def test_send_agrees_with_the_library(command):
    channels = ["loss:rate=0.02", "bsc:ber=1e-4"]
    status, out, _ = command(
        "send",
        "camera",
        "--channel",
        channels[0],
        "--channel",
        channels[1],
        "--trials",
        "3",
        "--seed",
        "7",
        "--json",
    )
    expected = tb.Link(channel=channels).send(tb.load("camera"), trials=3, seed=7).to_dict()
    assert status == 0
    assert json.loads(out).items() >= expected.items()
    contract = {
        "bits",
        "bpp",
        "trials",
        "psnr_y",
        "psnr_y_ci",
        "psnr_y_pooled",
        "psnr_y_clean",
        "ssim_y",
    }
    assert contract <= set(expected)


@pytest.mark.parametrize(
    ("media", "output"), [("camera", "收到 1.PNG"), ("chelsea", "out.png"), ("bunny", "out.y4m")]
)
def test_the_saved_picture_scores_what_send_reported(command, media, output):
    options = ("--frames", "3", "--json")
    sent = json.loads(
        command("send", media, "--channel", "bsc:ber=1e-3", "-o", output, *options)[1]
    )
    compared = json.loads(command("compare", media, output, *options)[1])
    assert compared["psnr_y"] == pytest.approx(sent["psnr_y"], abs=0.01)
    assert compared["ssim_y"] == pytest.approx(sent["ssim_y"], abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["send", "missing.png"], "missing.png"),
        (["send", "camera", "--channel", "bsc:ber=2"], "ber=2"),
        (["send", "camera", "--decoder", "twoway"], "two-way"),
        (["send", "camera", "--code", "huffman", "--decoder", "two-way"], "is a suffix of"),
        (["send", "camera", "--trials", "0"], "at least 1"),
        (["send", "camera", "--plugin", "missing.py"], "missing.py"),
        (["send", "camera", "-o", "out.xyz"], "xyz"),
        (["compare", "camera", "chelsea"], "451"),
        (["list", "chanel"], "channel"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(command, arguments, cause):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert cause in err.splitlines()[-1]


def test_list_shows_components_keys_and_samples(command):
    assert all(word in command("list")[1] for word in ("rvlc", "two-way", "quality", "camera"))
    assert "quality=75" in command("list", "codec")[1]


def test_the_version_is_shown(command):
    assert command("--version")[:2] == (0, version("media-testbed") + "\n")


def test_help_loads_no_heavy_library():
    program = (
        "import sys, testbed.cli.main; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
