from pathlib import Path

import testbed
from testbed.experiments.store import versions


def test_an_edit_of_the_chain_makes_a_new_version_and_one_of_the_reports_does_not(
    tmp_path, monkeypatch
):
    place = Path(versions.__file__).relative_to(Path(testbed.__file__).parent)
    monkeypatch.setattr(versions, "__file__", str(tmp_path / place))
    hashes = [versions._source_hash()]
    for name in ("experiments/results/table.py", "codecs/dct/codec.py"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("edited = True")
        hashes.append(versions._source_hash())
    assert hashes[0] == hashes[1] != hashes[2]
