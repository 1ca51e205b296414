import pickle

import pytest

from testbed import InputError


@pytest.mark.parametrize("shape", ["{}", "'{}'", '"{}"', "a key={},b"])
@pytest.mark.parametrize("flood", ["x" * 12_000, "it's a line\n" * 1000], ids=["word", "prose"])
def test_a_message_keeps_its_cause_and_only_an_excerpt_of_the_input(shape, flood):
    message = str(InputError(f"The name {shape.format(flood)} is unknown. Try another."))
    assert message.startswith(f"The name {shape.format(flood)[:20]}")
    assert message.endswith("is unknown. Try another.")
    assert len(message) < (130 if " " not in flood else 901)


def test_an_ordinary_message_stands_as_it_is():
    path = "/" + "some folder/" * 15 + "a.png"
    message = f"Cannot read '{path}': the user's file isn't there.\nSee the link's {'keys, ' * 60}"
    assert str(pickle.loads(pickle.dumps(InputError(message)))) == message


def test_a_binary_file_cannot_drive_the_terminal():
    assert str(InputError("Line 1: \x1b[2J\0")) == r"Line 1: \x1b[2J\x00"
