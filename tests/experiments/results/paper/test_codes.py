import csv
import json
from pathlib import Path

import pytest

import testbed as tb


def test_a_comparison_gives_the_figures_of_a_textbook_code():
    words, shares = ["00", "010", "011", "110", "111"], [0.33, 0.30, 0.18, 0.10, 0.09]
    found = tb.compare_codes(shares, {"theirs": words, "best": "huffman"}, "bsc:ber=0.01")
    theirs, best = found.rows()
    assert theirs["average_length"] == pytest.approx(2 * 0.33 + 3 * 0.67)
    assert theirs["kraft_sum"] == 0.75
    assert theirs["l_detect"] == tb.analyze_code(words, shares, "bsc:ber=0.01").l_detect
    assert (best["average_length"], best["p_detect"]) == pytest.approx((2.19, 0))


def test_the_saved_table_has_the_printed_figures_and_their_conditions(command):
    Path("=s.csv").write_text("symbol,probability\na,0.5\nb,0.25\nc,0.25\n")
    options = "--code", "huffman", "--code", "takishima", "--channel", "bsc:ber=0.01", "--json"
    status, out, _ = command("code", "compare", "=s.csv", *options, "-o", "codes.csv")
    assert status == 0
    with Path("codes.csv").open(encoding="utf-8-sig") as file:
        huffman, reversible = csv.DictReader(file)
    printed = json.loads(out)["codes"][1]
    assert float(reversible["backward_p_sync"]) == printed["backward"]["p_sync"]
    assert (huffman["average_length"], huffman["l_detect"]) == ("1.5", "")
    assert (huffman["source"], huffman["channel"]) == ("'=s.csv", "bsc:ber=0.01")
    assert reversible["notes"] == printed["notes"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "s.csv"], "also an input"),
        (["-o", "t.xlsx"], ".tex"),
        (["--width", "252"], "add -o"),
    ],
)
def test_a_bad_output_is_refused(command, options, message):
    Path("s.csv").write_text("symbol,probability\na,0.5\nb,0.5\n")
    status, _, errors = command("code", "compare", "s.csv", *options)
    assert status == 2
    assert message in errors


@pytest.mark.parametrize("codes", [[], [["0", "1"]], [["0", "01", "1"]], "nothing", [3]])
def test_codes_that_do_not_fit_are_refused(codes):
    with pytest.raises(tb.InputError):
        tb.compare_codes([2, 1, 1], codes)
