import numpy as np
import pytest

import testbed as tb

PICTURE = np.random.default_rng(0).integers(256, size=(16, 16), dtype=np.uint8)


@pytest.fixture
def swept(tmp_path):
    link = {"codec": {"name": "dct", "quality": [40, 62.5]}}
    experiment = tb.Experiment(media=PICTURE, trials=2, link=link)
    return tb.run(experiment, tmp_path, workers=1, report=False)


def test_latex_shows_the_setting_that_tells_rows_apart(swept, tmp_path):
    swept.export(tmp_path / "t.tex")
    lines = (tmp_path / "t.tex").read_text().splitlines()
    settings = [line.split(" & ")[1] for line in lines if " & " in line]
    assert settings == ["Setting", "quality=40", "quality=62.5"]


def test_points_and_trials_are_whole_numbers(swept):
    for point, trial in ((1, "worst"), (1, 0.5), ("1", 0)):
        with pytest.raises(tb.InputError, match=r"no (trial|point)"):
            swept.replay(point, trial)
