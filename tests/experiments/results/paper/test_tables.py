import csv
import json
import re

import numpy as np
import pytest
from scipy import stats

import testbed as tb
from testbed.experiments.store.outside import OutsideCurve
from tests.experiments.results.paper.made_up import noise, point, results


@pytest.fixture
def export(tmp_path):
    def write(found, table, suffix="json", **options):
        found.export(path := tmp_path / f"table.{suffix}", table, **options)
        text = path.read_text("utf-8")
        return json.loads(text) if suffix == "json" else text

    return write


def bold(latex):
    return re.findall(r"\\textbf\{(.*?)\}", latex)


def student(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


SHARED = noise(0, 2)
CONTESTS = {
    "a clear lead": ([point("a", 31 + noise(1)), point("b", 30 + noise(2))], ["31.00"]),
    "within the noise": ([point("a", 30.1 + noise(1)), point("b", 30 + noise(2))], []),
    "clear only when paired": (
        [point("a", 30.1 + SHARED + noise(1, 0.05)), point("b", 30 + SHARED)],
        ["30.10"],
    ),
    "level with the third": (
        [point("a", 31 + SHARED), point("b", 30.9 + SHARED), point("c", 30.8 + noise(3, 3))],
        [],
    ),
    "on more bits": ([point("a", 31 + noise(1), bpp=1.01), point("b", 30 + noise(2))], []),
    "on fewer bits": ([point("a", 31 + noise(1), bpp=0.9), point("b", 30 + noise(2))], ["31.00"]),
    "more bits in as many symbols": (
        [
            point("a", 31 + noise(1), bpp=2, channel_symbols=500),
            point("b", 30 + noise(2), channel_symbols=500),
        ],
        ["31.00"],
    ),
    "on more energy": (
        [
            point("a", 31 + noise(1), scores={"energy_mj": np.full(40, 2.0)}),
            point("b", 30 + noise(2), scores={"energy_mj": np.full(40, 1.0)}),
        ],
        [],
    ),
    "one noisy trial": ([point("a", [35]), point("b", [30])], []),
    "one clean trial": ([point("a", [35], ber=0), point("b", [30], ber=0)], ["35.00"]),
    "equal as printed": ([point("a", [30.001], ber=0), point("b", [30], ber=0)], []),
    "a rival failed": (
        [point("a", 31 + noise(1)), point("b", 20 + noise(2)), point("c", None, stopped="failed")],
        [],
    ),
    "under a bound": (
        [
            point("ideal", 35 + noise(3), protection="capacity"),
            point("a", 31 + noise(1)),
            point("b", 30 + noise(2)),
        ],
        ["31.00"],
    ),
    "alone": ([point("a", 31 + noise(1))], []),
}


@pytest.mark.parametrize("table", ["conditions", "ranking"])
@pytest.mark.parametrize("case", CONTESTS)
def test_only_a_clear_lead_at_no_higher_cost_is_bold(export, case, table):
    points, expected = CONTESTS[case]
    latex = export(results(*points), table, "tex")
    assert bold(latex) == expected
    assert ("spends more than a rival" in latex) == case.startswith("on more")
    notes = [v for row in export(results(*points), table) for k, v in row.items() if "note" in k]
    assert sum(str(note).split(";")[0] == "best" for note in notes) == len(expected)


def crossing():
    return results(
        point("a", 33 + noise(1), ber=0.001),
        point("a", 25 + noise(2)),
        point("b", 31 + noise(3), ber=0.001),
        point("b", 26 + noise(4)),
    )


def test_each_condition_has_its_own_best_and_a_ranking_that_crosses_has_none(export):
    assert bold(export(crossing(), "conditions", "tex")) == ["33.00", "26.00"]
    latex = export(crossing(), "ranking", "tex")
    assert not bold(latex)
    assert "No link is best in every condition" in latex


def test_means_and_intervals_are_students(export):
    a, b = export(crossing(), "conditions")
    assert (a["condition"], a["link"], a["score"]) == ("boat, bsc", "a", "psnr_y")
    assert (b["ber=0.01"], b["ber=0.01 ci"]) == pytest.approx((26, student(noise(4))), rel=1e-4)
    first, second = export(crossing(), "ranking")
    assert (first["place"], first["mean"], second["behind"]) == pytest.approx((1, 29, 0.5))
    assert first["mean_ci"] == pytest.approx(np.hypot(*map(student, map(noise, (1, 2)))) / 2, 1e-4)
    gaps = student(noise(1) - noise(3)), student(noise(2) - noise(4))
    assert second["behind_ci"] == pytest.approx(np.hypot(*gaps) / 2, rel=1e-4)


def test_a_narrow_interval_is_not_rounded_to_nothing(export):
    found = results(point("a", 30.1234 + noise(1) * 0.003 / student(noise(1))))
    assert r"30.123 $\pm$ 0.003" in export(found, "points", "tex")


def test_what_is_missing_says_why_and_is_never_a_number(export):
    found = results(
        point("a", 30 + noise(1), ber=0.001),
        point("a", None, stopped="failed"),
        point("b", None, ber=0.001, stopped="unfinished"),
        point("b", 20 + noise(2), stopped="unfinished"),
        point("c", 25 + noise(3), ber=0.001),
    )
    rows = [line.split(" & ") for line in export(found, "conditions", "tex").splitlines()]
    cells = {row[0]: row[1:3] for row in rows if len(row) > 1}
    assert (cells["a"][1], cells["b"][0], cells["c"][1]) == ("failed", "not run", "--")
    assert r"\ddagger" in cells["b"][1]
    a, b, c = export(found, "conditions")
    assert (a["ber=0.01"], a["ber=0.01 note"], c["ber=0.01"]) == (None, "failed", None)
    last = export(found, "ranking")[-1]
    assert (last["link"], last["place"], last["mean"], last["note"]) == ("b", None, None, "not run")
    assert "1 of the 5 points failed" in a["notes"]
    assert b["ber=0.01 note"] == "unfinished"


def test_links_that_never_met_are_not_ranked(export):
    with pytest.raises(tb.InputError, match="no common condition"):
        export(results(point("a", 30 + noise(1)), point("b", 35 + noise(2), ber=0.1)), "ranking")


def test_another_score_has_its_own_direction_and_its_own_gaps(export):
    def blocky(link, psnr, gbim):
        return point(link, psnr + noise(1), scores={"gbim_y": gbim + noise(psnr, 0.01)})

    two = blocky("a", 31, 2.0), blocky("b", 30, 1.5)
    assert bold(export(results(*two), "ranking", "tex", score="gbim_y")) == ["1.5000"]
    latex = export(results(*two, point("c", 40 + noise(1))), "conditions", "tex", score="gbim_y")
    assert "not measured" in latex
    assert "40.00" not in latex


def test_ours_is_not_bold_beside_a_higher_outside_result(export):
    plots = [["0", "bsc"]]
    given = {"psnr_y": [34.0, 20.0]}
    theirs = OutsideCurve(
        "Theirs", "t.csv", "t.csv", "channel.ber", [0.001, 0.01], given, plots, []
    )
    found = results(*crossing()._table.points, outside=[theirs])
    latex = export(found, "conditions", "tex")
    assert "Theirs (outside) & 34.00 & 20.00" in latex
    assert bold(latex) == ["26.00"]


@pytest.mark.parametrize(("rate", "expected"), [(0.9, []), (1.5, ["33.00", "26.00"])])
def test_an_outside_rate_curve_counts_up_to_our_rate(export, monkeypatch, rate, expected):
    theirs = OutsideCurve("Theirs", "t.csv", "t.csv", "bpp", [rate], {"psnr_y": [40.0]}, [], [])
    found = results(*crossing()._table.points, outside=[theirs])
    monkeypatch.setattr(type(found._table), "outside_of", lambda *_: [theirs])
    assert bold(export(found, "conditions", "tex")) == expected


def test_the_top_links_come_with_the_baseline_and_every_leader(export):
    means = {"a": (35, 25), "b": (34, 25), "c": (33, 25), "niche": (20, 28), "baseline": (9, 9)}
    found = results(
        *(
            point(link, mean + noise(1), ber=ber)
            for link, own in means.items()
            for mean, ber in zip(own, (0.001, 0.01), strict=True)
        )
    )
    for table in ("conditions", "ranking"):
        rows = export(found, table, top=2)
        assert [row["link"] for row in rows] == ["a", "b", "niche", "baseline"]
        assert "Of 5 links" in rows[0]["notes"]
    assert [row["place"] for row in rows] == [1, 2, 4, 5]


@pytest.mark.parametrize("table", ["conditions", "ranking"])
def test_text_stays_text_in_a_spreadsheet(export, table):
    labels = ["=1+1", "@λ", 'a,"b"\nc']
    found = results(*(point(label, 33 - n + noise(1)) for n, label in enumerate(labels)))
    text = export(found, table, "csv")
    assert text.startswith("\ufeff")
    rows = list(csv.DictReader(text[1:].splitlines(keepends=True)))
    assert [row["link"] for row in rows] == ["'=1+1", "'@λ", labels[2]]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("t.tex", {"table": "rankings"}, "Did you mean 'ranking'"),
        ("t.tex", {"table": "ranking", "score": "ssim"}, "Unknown score"),
        ("t.tex", {"table": "ranking", "anchor": "a"}, "anchor is for"),
        ("t.tex", {"table": "ranking", "top": 0}, "top .* whole number"),
        ("t.tex", {"table": "bjontegaard"}, "two curves"),
        ("t.tex", {"score": "psnr_y"}, "every score"),
        ("t.tex", {"top": 3}, "top is for"),
        ("t.tex", {"width": float("nan")}, "200 to 2000"),
        ("t.csv", {"width": 252}, "no effect"),
    ],
)
def test_an_option_that_cannot_serve_is_refused(tmp_path, name, options, message):
    with pytest.raises(tb.InputError, match=message):
        crossing().export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_lone_rate_curve_has_a_row_of_rates_under_a_named_axis(export):
    curve = results(point("a", [30], ber=0.001, bpp=0.5), point("a", [35], bpp=1.25))
    latex = export(curve, "conditions", "tex")
    assert "a & 30.00 & 35.00" in latex
    assert "bpp sent & 0.500 & 1.250" in latex
    assert "Bit error rate" in latex


def test_a_link_that_is_left_out_takes_its_notes_with_it(export):
    found = results(*(point(f"l{n}", 30 - n + noise(n), notes=[f"On l{n}."]) for n in range(3)))
    for table in ("conditions", "ranking"):
        assert re.findall(r"On l\d", export(found, table, "tex", top=2)) == ["On l0", "On l1"]


def test_a_prediction_stands_beside_the_pooled_psnr_that_it_predicts(export):
    summary = {
        "predicted_psnr_y_pooled": 27.25,
        "predicted_psnr_y_low": 26.5,
        "predicted_psnr_y_high": 28.0,
    }
    # The trials' MSEs are 65.025 and 650.25, so their pooled PSNR is 22.60 dB and their mean 25.
    found = results(point("a", [30, 20] * 20, summary=summary), point("b", 24 + noise(1)))
    for table in ("points", "conditions"):
        latex = export(found, table, "tex")
        assert all(text in latex for text in ("22.60", "27.25", "26.50 to 28.00", "likely range"))
        assert "redict" not in export(results(point("b", 24 + noise(1))), table, "tex")
    first, second = export(found, "conditions")
    for key, value in {**summary, "psnr_y_pooled": pytest.approx(22.596, abs=1e-3)}.items():
        (column,) = (name for name in first if name.endswith(f" {key}"))
        assert (first[column], second[column]) == (value, None)
