"""A worked plugin: a reversible code of your own, under the name `fixed-weight`.

testbed send camera --plugin samples/plugin.py --code fixed-weight --channel bsc:ber=1e-3
testbed code compare english --plugin samples/plugin.py --code fixed-weight:ones=3 --code rvlc
python samples/plugin.py
"""

from itertools import combinations, count, islice

import testbed as tb


def words_with(ones):
    """The words of the code, shortest first."""
    yield "0"
    for inner in count(ones - 2):
        for places in combinations(range(inner), ones - 2):
            yield "1" + "".join("1" if i in places else "0" for i in range(inner)) + "1"


@tb.register("code", "fixed-weight")
def fixed_weight(probabilities, ones=3):
    """A single 0, and then the words that hold a fixed number of 1s and have one at each end.

    Counting 1s finds a word's end from either side, so the code is reversible.
    """
    if ones < 2:
        raise tb.InputError("fixed-weight needs ones=2 or more.")
    # Probabilities come most probable first, so the words go shortest first.
    return list(islice(words_with(ones), len(probabilities)))


if __name__ == "__main__":
    picture = tb.load("camera")
    for code in ("huffman", "rvlc", "fixed-weight", "fixed-weight:ones=2"):
        link = tb.Link(code=code, channel="bsc:ber=1e-3", metrics="psnr")
        result = link.send(picture, trials=20, seed=1)
        print(f"{code:22} {result.bpp:.3f} bpp  {result.psnr_y:.2f} dB")
