"""One of an experiment's plots on Matplotlib axes of the user's own."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from testbed.core.errors import InputError, unknown
from testbed.experiments.results.error_rates import RATES
from testbed.experiments.results.table import Table
from testbed.report import error_rates
from testbed.report.curves import draw_scores
from testbed.report.plots import measures, plots, style_numbers


def plot(table: Table, score: str | None, panel: str | None, axes: Axes | None) -> Axes:
    titles = [title for title, points in table.panels().items() if any(p.result for p in points)]
    if not titles:
        raise InputError("No point has a result yet, so there is nothing to plot.")
    matching = [title for title in titles if panel is None or title.startswith(panel)]
    if not matching:
        raise unknown("panel", str(panel), titles)
    title = panel if panel in titles else matching[0]
    known = list(RATES) if table.of_symbols else [m.key for m in measures(table)]
    if score is not None and score not in known:
        raise unknown("score", score, known)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    key = score or known[0]
    if table.of_symbols:
        legend = error_rates.draw(axes, table, table.panels()[title], key)
    else:
        drawn = plots(table, [key])
        own, measure = drawn[titles.index(title)], measures(table)[known.index(key)]
        legend, title = draw_scores(axes, own, measure, style_numbers(table, drawn)), own.title
    axes.set_title(title, parse_math=False)
    box = axes.legend([Line2D([], [], **look) for look in legend.values()], list(legend))
    for text in box.get_texts():
        text.set_parse_math(False)
    return axes
