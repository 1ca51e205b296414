from pathlib import Path

import pytest

from testbed.core.errors import InputError
from testbed.core.files import atomic_path, decode_text, refuse_overwrite


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
)
def test_text_reads_the_same_however_it_was_saved(encoding):
    assert decode_text("a,é\r\nb\r".encode(encoding), Path("x")) == "a,é\nb\n"


def test_an_unmarked_code_page_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        decode_text("a\né".encode("cp1252"), Path("x"))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")

    def fail():
        with atomic_path(target) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fail()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]


def test_an_input_is_never_an_output(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.png").touch()
    with pytest.raises(InputError, match="also an input"):
        refuse_overwrite(tmp_path / "sub" / ".." / "a.png", [tmp_path / "a.png"])
