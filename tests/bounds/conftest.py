import pytest

import testbed as tb

LINK = {"codec": "dct:segment=4", "code": "huffman", "channel": "bsc:ber=1e-3"}


@pytest.fixture(scope="package")
def made(tmp_path_factory):
    """A folder with one of everything that a command reads."""
    folder = tmp_path_factory.mktemp("made")
    picture = tb.load(next(iter(tb.load("camera")))[0][200:232, 200:232].copy())
    tb.save(picture, folder / "small.png")
    (folder / "small.yuv").write_bytes(bytes(384))
    (folder / "code.csv").write_text("symbol,probability,codeword\na,2,0\nb,1,11\nc,1,101\n")
    (folder / "small.toml").write_text('media = "small.png"\ntrials = 2\nlink.code = "huffman"\n')
    tb.Link(**LINK).encode(picture).save(folder / "sent")
    tb.run(folder / "small.toml", folder / "results", workers=1, report=False)
    return folder
