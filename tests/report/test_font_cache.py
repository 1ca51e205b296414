import os
from pathlib import Path

from testbed.report.font_cache import ensure_folder


def test_only_a_user_with_no_home_is_given_a_folder(monkeypatch):
    def homeless():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setenv("MPLCONFIGDIR", "")
    ensure_folder()
    assert not os.environ["MPLCONFIGDIR"]
    monkeypatch.setattr(Path, "home", homeless)
    ensure_folder()
    assert Path(os.environ["MPLCONFIGDIR"]).is_absolute()
    assert os.access(os.environ["MPLCONFIGDIR"], os.W_OK)
