import numpy as np
import pytest

from testbed.entropy.symbols import INVALID, pack, read_symbol, symbol_table


def packed(text):
    return pack(np.array(list(text), np.uint8))


def test_words_of_any_length_are_read():
    words = ["1" + "0" * i + "1" if i else "0" for i in range(150)]
    order = np.random.default_rng(0).permutation(150)
    text = "".join(words[symbol] for symbol in order)
    table, at = symbol_table(words), 0
    for expected in order:
        symbol, at = read_symbol(table, packed(text), at, len(text))
        assert symbol == expected
    assert at == len(text)


@pytest.mark.parametrize(("text", "noticed"), [("1011", 2), ("0" * 13 + "1000", 14)])
def test_an_invalid_word_is_noticed_at_the_bit_that_leaves_the_tree(text, noticed):
    table = symbol_table(["11", "01", "0" * 20])
    assert read_symbol(table, packed(text), 0, len(text)) == (INVALID, noticed)


def test_running_out_of_bits_shows():
    assert read_symbol(symbol_table(["0" * 400, "1"]), packed("000"), 0, 3)[1] > 3
