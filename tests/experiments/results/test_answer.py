"""The answer's sentences, and the names of links in them."""

import re

import pytest

import testbed as tb
from testbed.experiments.results.findings import findings
from testbed.experiments.results.wording import glossary, spelled_out
from tests.reference.links import medium

CHANNEL = {"channel": {"name": "bsc", "ber": [1e-4, 1e-3, 1e-2]}}


def test_a_falling_gain_is_told_with_each_figure_beside_its_condition(run):
    links = [{"label": f"q{q}", "codec": f"dct:quality={q},segment=8"} for q in (90, 30, 10)]
    keys = {"trials": 30, "metrics": "psnr", "versus": [["q90", "q30"]]}
    results = run(tb.Experiment(media=[medium("grey")], link=CHANNEL, links=links, **keys))
    ours, theirs = results.rows()[:3], results.rows()[3:6]
    answer = findings(results._table).answer
    assert len(answer) == 3
    said = re.findall(r"([\d.]+) dB[^\d]*1e-(\d)", answer[0])
    assert len(said) > 1
    for size, exponent in said:
        place = 4 - int(exponent)
        assert size == f"{abs(ours[place]['psnr_y'] - theirs[place]['psnr_y']):.2f}"
    assert f"sends {100 * (ours[0]['bits'] / theirs[0]['bits'] - 1):.1f} % more bits" in answer[0]
    assert not re.search("psnr_y|ber=", results.answer)


def test_a_pair_on_several_media_is_counted_and_then_told_for_each(run):
    media = [{"path": medium(name), "label": name} for name in ("grey", "colour")]
    links = [{"label": "fine"}, {"label": "coarse", "codec": "dct:quality=5"}]
    link = {"channel": {"name": "bsc", "ber": [0, 1e-7]}}
    keys = {"trials": 2, "metrics": "psnr", "rank": "psnr_y", "versus": [["coarse", "fine"]]}
    results = run(tb.Experiment(media=media, link=link, links=links, **keys))
    assert results.answer.startswith("“coarse” loses to “fine” in 4 of 4 conditions (by ")
    assert "On colour, bsc, “coarse” loses to “fine” by" in results.answer


def test_an_abbreviation_is_spelled_out_once_and_never_inside_a_name():
    said = spelled_out(["“rs:rate=0.9” beats “RVLC” on rs.png.", "“RVLC + RS” is first."])
    assert said == [
        "“rs:rate=0.9” (RS: Reed–Solomon parity) beats “RVLC” (reversible variable-length code) on "
        "rs.png.",
        "“RVLC + RS” is first.",
    ]
    assert list(glossary("RVLC, layers, bsc:ber=0.1, rs.png", said[0])) == ["BER", "BSC"]


@pytest.mark.parametrize("name", ["h264:gop=12 (2)", "h264:gop=12, conceal copy"])
def test_links_are_named_by_what_differs_and_still_answer_to_their_released_names(run, name):
    link = {"codec": {"name": "h264", "gop": 12, "qp": [24, 30, 36]}, "conceal": ["auto", "copy"]}
    keys = {"trials": 1, "metrics": "psnr", "x": "bpp", "anchor": name}
    results = run(tb.Experiment(media=[medium("clip")], link=link, **keys))
    auto, copy = "h264:gop=12, conceal auto", "h264:gop=12, conceal copy"
    assert {row["link"] for row in results.rows()} == {auto, copy}
    for anchor, expected in ((None, copy), (name, copy), ("h264:gop=12", auto)):
        assert [row["anchor"] for row in results.bjontegaard(anchor)] == [expected]


@pytest.mark.parametrize("outsider", [90, 5])
def test_slight_gaps_are_told_briefly_and_a_better_outsider_is_never_left_out(run, outsider):
    qualities = {"a": 50, "b": 51, "c": 30, "d": 20, "other": outsider}
    links = [{"label": k, "codec": f"dct:quality={q},segment=8"} for k, q in qualities.items()]
    link = {"channel": {"name": "bsc", "ber": [0, 1e-10, 1e-9]}}
    keys = {"trials": 2, "metrics": "psnr", "versus": [["a", other] for other in "bcd"]}
    results = run(tb.Experiment(media=[medium("grey")], link=link, links=links, **keys))
    score = {row["link"]: row["psnr_y"] for row in results.rows()}
    first, _, last = findings(results._table).answer
    assert first.startswith(f"“a” scores within {score['b'] - score['a']:.2f} dB of “b” in luma")
    assert "from a bit error rate of 0 to 1e-9, and never clearly above it" in first
    assert last.startswith("“other” is best" if outsider > 50 else "“a” beats “d”")


def test_a_pair_opens_with_the_users_words_and_a_slightly_unequal_fill_is_told_apart(run):
    links = [{"label": "ours", "codec": "dct:segment=8"}, {"label": "JPEG", "codec": "jpeg"}]
    keys = {"trials": 1, "metrics": "psnr", "versus": [["ours", "JPEG", "With no errors"]]}
    results = run(tb.Experiment(media="camera", links=links, bpp=1.2, **keys))
    ours, theirs = (row["bits"] for row in results.rows())
    said = findings(results._table)
    assert said.answer[0].startswith("With no errors, “ours” loses to “JPEG” by")
    assert "bits" not in said.answer[0]
    share = f"{100 * (ours / theirs - 1):.1f} %"
    assert f"Within their budget, “ours” sends {share} more bits than “JPEG”." in said.caveats


def test_each_caveat_stands_alone_and_is_said_once(run):
    links = [{"label": f"q{q}", "codec": f"dct:quality={q},segment=8"} for q in (90, 30, 10)]
    keys = {"trials": 2, "metrics": "psnr", "versus": [["q30", "q90"], ["q30", "q10"]]}
    media = {"path": medium("grey"), "label": "grey"}
    results = run(tb.Experiment(media=media, link={"channel": "bsc:ber=1e-3"}, links=links, **keys))
    assert "The trials send “grey” over the channel “bsc:ber=0.001” (" in results.answer
    assert results.answer.count("includes 0") == results.answer.count("unreliable") == 1
    assert "This affects “q30” against “q90” and “q30” against “q10”." in results.answer


def test_a_link_without_feedback_is_named_so_beside_links_with_it(run):
    link = {"channel": "network:delay=5ms", "feedback": ["none", "nack", "nack:tries=2"]}
    link["deadline"] = "100ms"
    results = run(tb.Experiment(media=[medium("clip")], link=link, trials=1, metrics="psnr"))
    assert [row["link"] for row in results.rows()] == ["feedback none", "nack", "nack:tries=2"]
