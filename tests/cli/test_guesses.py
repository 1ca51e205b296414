"""What was guessed in reading a text file is said wherever the result is shown."""

import json
from pathlib import Path

import pytest

import testbed as tb
from tests.reference.links import medium

SAID = "It is not UTF-8, so it is read as Windows-1252."
TABLE = "symbol,probability,codeword\né,0.5,0\nü,0.3,11\nß,0.2,101\n"


def save(name, text):
    Path(name).write_text(text, encoding="cp1252")
    return f"{name}: {SAID}"


@pytest.mark.parametrize("verb", ["design", "analyze", "compare"])
def test_of_a_source(command, verb):
    note = save("t.csv", TABLE)
    arguments = ["code", verb, "t.csv", *["--code", "rvlc"] * (verb != "analyze")]
    assert json.loads(command(*arguments, "--json")[1])["notes"] == [note]
    assert note in command(*arguments)[1]


def test_of_a_links_files_and_of_lost_packets(command):
    notes = {save("t.csv", TABLE), save("r.csv", "numéro,lost\n1,0\n2,1\n3,0\n")}
    link = tb.Link(code="table:path=t.csv", channel="trace:path=r.csv")
    assert notes <= set(link.send(medium("grey")).to_dict()["notes"])
    sent, note = tb.Link().encode(medium("grey")), save("lost.txt", "numéros\n0\n")
    assert note in tb.decode(sent.header, sent.bits, lost="lost.txt").notes


def test_of_an_experiments_files(command):
    tb.save(medium("grey"), "a.png")
    top = 'media = "a.png"\nmetrics = "psnr"\nx = "bpp"\nplugins = "p.py"\ncurves = "c.csv"\n'
    notes = [
        save("e.toml", f'{top}[link]\nlabel = "Été"\n'),
        save("p.py", "# é\n"),
        save("c.csv", "label,bpp,psnr_y\nMüller,1,30\n"),
    ]
    status, printed, _ = command("run", "e.toml", "-o", "out", "--trials", "1", "--workers", "1")
    assert status == command("export", "out", "-o", "t.json", "--table", "ranking")[0] == 0
    for text in (
        printed,
        *(Path(name).read_text("utf-8") for name in ("out/report.html", "t.json")),
    ):
        assert [note for note in [*notes, "Été", "Müller"] if note not in text] == []
