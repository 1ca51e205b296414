"""docs/study.md: samples/study.toml on the reporting media. It takes a quarter of an hour."""

import sys
from pathlib import Path

import testbed as tb
from benchmarks.figures.common import GREY, REPORTING_CLIPS, data, print_heading, print_row
from testbed.experiments.results.study import read_study
from testbed.experiments.results.table import read_table
from testbed.experiments.store.database import reading
from testbed.report.study_section import worth_grid

STUDY = Path(__file__).parents[2] / "samples" / "study.toml"
NAMED = ("huffman", "rvlc", "lakovic")


def main(folder: Path) -> None:
    study = tb.Experiment.load(STUDY)
    stills = [data(GREY, "boat.png"), data("images/kodak/kodim23.png")]
    clips = [data(REPORTING_CLIPS["Container"])]
    for name, experiment in {
        "stills": study.replace(media=stills),
        "clips": study.replace(
            media=clips, frames=5, links=[{"decoder": ["two-way:merge=mpeg4", "two-way"]}]
        ),
    }.items():
        tb.run(experiment, folder / name, workers=1)
        with reading(folder / name) as store:
            families = read_study(read_table(store), store)
        grid = worth_grid(families)
        print(name)
        print_heading(*grid.head)
        for row in grid.rows:
            print_row(*row)
        for channel, family in (pair for each in families for pair in each.by_channel()):
            scores = dict(zip(family.codes, family.mean("psnr_y"), strict=True))
            named = (f"{code} {scores[code]:.2f}" for code in NAMED if code in scores)
            print(f"{family.name}, {channel}:", ", ".join(named))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/study"))
