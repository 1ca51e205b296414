r"""A sheet as LaTeX to `\input`: inside a float, or in the text, where it breaks across pages.

It is plain `tabular`s, as those need no package and work in two columns, which `longtable` does
not. They use the rules of booktabs if the document has it.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from numbers import Real

from testbed.core.errors import InputError, excerpt
from testbed.experiments.results.paper.latex_text import Typesetter
from testbed.experiments.results.paper.layout import Block, Column, blocks_of, lines_of
from testbed.experiments.results.paper.sheet import Cell, Sheet

ARTICLE_WIDTH = 345.0
"""The line width of LaTeX's article class, in points."""
_NARROWEST, _WIDEST = 200, 2000
_MOST_SPELLINGS = 8

_RULES = "".join(rf"\providecommand{{\{at}rule}}{{\hline}}" for at in ("top", "mid", "bottom"))


def checked_width(width: object) -> float:
    if not isinstance(width, Real) or not (_NARROWEST <= width <= _WIDEST):  # type: ignore[operator]
        raise InputError(
            f"The line's width (--width) is in points, from {_NARROWEST} to {_WIDEST}, not "
            rf"{excerpt(width)}. In LaTeX, \the\linewidth prints it."
        )
    return float(width)


def to_latex(sheet: Sheet, width: float = ARTICLE_WIDTH) -> tuple[str, list[str]]:
    """Return the LaTeX, and notices for the user, which also open it as comments."""
    setter = Typesetter(_texts(sheet))
    sections = [list(blocks_of(section, width, setter)) for section in sheet.sections]
    common = math.ceil(max([_NARROWEST, *(b.width for blocks in sections for b in blocks)]))
    common = min(common, math.floor(width))
    boxes = [
        _tabular(block, common, setter, continued=place > 0)
        for blocks in sections
        for place, block in enumerate(blocks)
    ]
    parts = [_boxed(box, common, space=8) for box in boxes]
    parts.append(r"\nopagebreak")
    parts += [_boxed(setter.latex(note, common), common, space=3) for note in sheet.notes]
    told = _told(setter, len(boxes))
    opening = [
        rf"% For a line of {width:g} pt. \input it in a table or table*, or in the text.",
        *(f"% {line}" for line in told),
        r"\begingroup\fontsize{8}{10}\selectfont\setlength{\parskip}{0pt}",
        _RULES,
    ]
    return "\n".join([*opening, *parts, r"\vspace{4pt}\endgroup", ""]), told


def _told(setter: Typesetter, blocks: int) -> list[str]:
    spelled = [f"{c} as {text}" for c, text in setter.spelled.items() if c.isprintable()]
    more = ", and others" * (len(spelled) > _MOST_SPELLINGS)
    return [
        *[
            "TeX's own fonts lack some characters, so they are spelled out: "
            f"{', '.join(spelled[:_MOST_SPELLINGS])}{more}."
        ]
        * bool(spelled),
        *[
            rf"The table is in {blocks} blocks. If they pass a page, \input it in the text, where "
            "it can break, and not in a float."
        ]
        * (blocks > 2),
    ]


def _texts(sheet: Sheet) -> Iterator[str]:
    yield from sheet.notes
    for section in sheet.sections:
        yield section.heading
        yield from (text for head in section.heads for text in head)
        yield from (text for row in section.rows for c in row for text in (c.text, c.below))


def _boxed(body: str, width: int, space: int) -> str:
    return (
        rf"{{\centering\vspace{{{space}pt}}\begin{{minipage}}{{{width}pt}}\raggedright"
        f"\n{body}\n"
        r"\end{minipage}\par}"
    )


def _tabular(block: Block, width: int, setter: Typesetter, continued: bool) -> str:
    section = block.section
    alignment = "".join(
        rf"{'l' if column.place < section.names else 'r'}@{{\hspace{{{column.gap:g}pt}}}}"
        for column in block.columns
    )
    heads = [Cell(head.text) for head in section.heads]
    return "\n".join(
        [
            setter.latex(section.heading + " (continued)" * continued, width) + r"\par\vspace{2pt}",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{alignment}}}",
            r"\toprule",
            *_spanning_heads(block, setter),
            " & ".join(_cell(heads[c.place], c, block, setter, "b") for c in block.columns)
            + r" \\",
            r"\midrule",
            *(
                " & ".join(_cell(row[c.place], c, block, setter, "t") for c in block.columns)
                + r" \\"
                + "[2pt]" * block.stacked
                for row in block.rows
            ),
            r"\bottomrule",
            r"\end{tabular*}",
        ]
    )


def _spanning_heads(block: Block, setter: Typesetter) -> list[str]:
    cells, rules, first = [], "", 1
    for key, run in groupby(block.columns, lambda column: block.section.heads[column.place].key):
        columns = list(run)
        room = sum(column.width + column.gap for column in columns) - columns[-1].gap
        text = _paragraph([key], room, setter, "b", r"\centering")
        cells.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}c@{{}}}}{{{text}}}")
        rules += rf"\cline{{{first}-{first + len(columns) - 1}}}" * bool(key)
        first += len(columns)
    return [" & ".join(cells) + r" \\" + rules] * bool(rules)


def _cell(cell: Cell, column: Column, block: Block, setter: Typesetter, anchor: str) -> str:
    side = r"\raggedright" if column.place < block.section.names else r"\raggedleft"
    return _paragraph(lines_of(cell, block.stacked), column.width, setter, anchor, side, cell)


def _paragraph(
    lines: list[str],
    room: float,
    setter: Typesetter,
    anchor: str,
    side: str,
    cell: Cell | None = None,
) -> str:
    first, *others = (setter.latex(line, room) for line in lines)
    if cell and cell.bold:
        mean = setter.latex(cell.text)
        first = first.replace(mean, rf"\textbf{{{mean}}}", 1)
    if cell and cell.marks:
        first += rf"\rlap{{\textsuperscript{{{setter.latex(cell.marks)}}}}}"
    if not others and setter.width(lines[0]) <= room:
        return first
    body = r"\\ ".join([first, *others])
    return rf"\parbox[{anchor}]{{{room:g}pt}}{{{side}\strut {body}\strut}}"
