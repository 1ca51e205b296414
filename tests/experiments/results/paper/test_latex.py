import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import testbed as tb
from testbed.experiments.results.paper import latex_text
from tests.experiments.results.paper.made_up import noise, point, results
from tests.experiments.results.paper.tex import needs_tex, problems

LABELS = [
    "λ ≥ 0.5, 10 % _x^2",
    "[1] Müller–Øre, façade, Dvořák",
    r"*\input{/nowhere} $a$ & #1 ~ } %",
    "符号 부호 код 🚀 👩‍🔬",
    '"q" <a|b> --- ?` \0\x1b\ud7ff',
    "W" * 3000,
    "generated:forbidden=0.04,flatten=0.25,symmetric=true,distance=2, two-way:merge=mpeg4",
    "two\n\nlines",
]
COLUMN = r"\documentclass[twocolumn]{article}\textwidth=516pt\columnsep=12pt"


def sweep(labels, count):
    bers = [0.0001 * (n + 1) for n in range(count)]
    return results(
        *(
            point(label, 30 - n / 4 + noise(n, trials=10), ber, bpp=1 + 50 * ber * (count < 5))
            for n, label in enumerate(labels)
            for ber in bers
        )
    )


def inputs(folder, tables, **options):
    names = []
    for found, table in tables:
        found.export(folder / f"t{len(names)}.tex", table, **options)
        names.append(rf"\input{{t{len(names)}}}")
    return names


@pytest.fixture(scope="module")
def awkward():
    shapes = sweep(LABELS, 3), sweep(LABELS, 13), sweep("ab", 30), sweep(map(str, range(90)), 2)
    return [(found, table) for found in shapes for table in ("conditions", "ranking", "points")]


@needs_tex
@pytest.mark.parametrize(
    ("preamble", "width"),
    [
        (r"\documentclass{article}", None),
        (r"\documentclass[12pt]{article}\textwidth=200pt", 200),
    ],
)
def test_wide_long_and_oddly_labelled_tables_fit_the_page(awkward, tmp_path, preamble, width):
    assert not problems(tmp_path, "\n".join(inputs(tmp_path, awkward, width=width)), preamble)


@needs_tex
def test_a_table_that_is_too_wide_is_noticed(awkward, tmp_path):
    assert "Overfull" in problems(tmp_path, inputs(tmp_path, awkward[3:4])[0], COLUMN)[0]


@needs_tex
def test_a_table_goes_in_a_float_or_a_box_as_the_first_releases_did(awkward, tmp_path):
    (table,) = inputs(tmp_path, awkward[1:2])
    floated = rf"\begin{{table}}\centering\caption{{A}}{table}\end{{table}}"
    assert not problems(tmp_path, rf"{floated}\sbox0{{{table}}}Text")


@needs_tex
def test_every_character_that_has_a_macro_compiles_and_fits(tmp_path):
    known = [c for c in map(chr, range(33, 0x2800)) if latex_text._macro(c) and not c.isspace()]
    setter = latex_text.Typesetter(known)
    boxes = (rf"\hbox to {setter.width(c) + 1}pt{{{setter.latex(c)}\hfil}}" for c in known)
    assert len(known) > 400
    assert not problems(tmp_path, r"\fontsize{8}{10}\selectfont " + "\n".join(boxes))


@needs_tex
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
def test_the_page_holds_every_number_and_the_labels(awkward, tmp_path):
    found = awkward[3][0]
    assert not problems(tmp_path, inputs(tmp_path, [(found, "conditions")])[0])
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    for place in range(len(LABELS)):
        assert text.count(f"{30 - place / 4:.2f}") == 13
    assert all(word in text for word in ("λ", "≥", "FuHao", ":rocket:", "nowhere"))


def test_a_wide_table_is_turned_or_split_and_never_shrunk(tmp_path):
    turned, split = tmp_path / "turned.tex", tmp_path / "split.tex"
    sweep("ab", 30).export(turned, "conditions")
    assert turned.read_text().count(r"\toprule" + "\n") == 1
    assert all(f"\n{start} & " in turned.read_text() for start in ("Bit error rate", "0.003"))
    sweep("abcdefghijklmn", 14).export(split, "conditions")
    assert "(continued)" in split.read_text()
    assert not re.search("resizebox|scalebox", split.read_text())


def test_names_that_sound_alike_stay_apart_and_the_user_is_told(tmp_path):
    sweep(["甲", "假"], 1).export(path := tmp_path / "t.tex", "ranking")
    latex = path.read_text("utf-8")
    assert "U+7532" in latex
    assert "% TeX's own fonts lack some characters" in latex
    assert all(line.isascii() or line.startswith("%") for line in latex.splitlines())


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """A set of pictures along the rate, with an outside curve."""
    from tests.release.record import write_store

    write_store(folder := tmp_path_factory.mktemp("real") / "store")
    return folder


def test_the_command_gives_the_stores_numbers(real, command):
    found = tb.open_results(real)
    for table in ("conditions", "bjontegaard"):
        assert command("export", str(real), "--table", table, "-o", f"{table}.json")[0] == 0
    cells = json.loads(Path("conditions.json").read_text("utf-8"))
    by_link = {row["link"]: row for row in cells}
    for row in found.rows():
        name, own = f"budget={row['budget']:g}", by_link[row["link"]]
        shown = own[name], own[f"{name} ci"], own[f"{name} bpp"]
        assert shown == pytest.approx((row["psnr_y"], row["psnr_y_ci"], row["bpp"]))
    assert by_link["Theirs (outside)"]["bpp=3.5"] == 37.5
    deltas = json.loads(Path("bjontegaard.json").read_text("utf-8"))
    assert all(row["bd_rate"] for row in deltas)
    assert [row["bd_rate"] for row in deltas] == [row["bd_rate"] for row in found.bjontegaard()]


@needs_tex
def test_a_real_experiments_tables_and_the_codes_compile(real, command, tmp_path):
    tables = "points", "conditions", "ranking", "bjontegaard"
    for table in tables:
        options = "--table", table, "--width", "252", "-o", f"{table}.tex"
        assert command("export", str(real), *options)[0] == 0
    codes = "--code", "huffman", "--code", "tsai-wu", "--width", "252", "-o", "codes.tex"
    assert command("code", "compare", "english", *codes)[0] == 0
    body = "".join(rf"\input{{{name}}}" for name in (*tables, "codes"))
    assert not problems(tmp_path, body, COLUMN)
