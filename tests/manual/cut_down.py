"""An experiment file, run with a few of its points, trials and frames."""

from unittest.mock import patch

import testbed as tb
from testbed.experiments.search.race import Entrant

_RUN_TO = Entrant.run_to


def thinned(value):
    """Settings with each swept list cut to its first and middle values."""
    if isinstance(value, dict):
        return {key: item if key == "chain" else thinned(item) for key, item in value.items()}
    return value[: len(value) // 2 + 1 : len(value) // 2 or 1] if isinstance(value, list) else value


def run_cut_down(path):
    whole = tb.Experiment.load(path)
    links = {"link": thinned(whole.link), "links": [thinned(link) for link in whole.links]}
    first = whole.media[0]
    if first == "camera":
        first = tb.load(next(iter(tb.load(first)))[0][64:320, 128:384].copy())
    frames = None if whole.symbols else 2
    experiment = whole.replace(media=[first], trials=2, frames=frames, **links)
    # One pilot trial for each candidate, since it does not matter here which a search chooses.
    with patch.object(Entrant, "run_to", lambda entrant, _, judge: _RUN_TO(entrant, 1, judge)):
        rows = tb.run(experiment, "out", workers=1, report=False).rows()
    assert len(rows) > 1
    for row in rows:
        assert (row["trials"], row["stopped"]) == (2, "trials")
        if whole.symbols:
            assert 0 <= row["ser"] <= row["fer"]
            continue
        assert row["psnr_y_pooled"] - 1e-9 <= row["psnr_y"] <= row["psnr_y_clean"] + 0.01
