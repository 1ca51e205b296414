"""Several entropy codes for one source, side by side."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from testbed.core.bits.code import Code
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, Construction
from testbed.core.text.files import refuse_overwrite
from testbed.core.text.notebook import notes_html, table_html
from testbed.core.text.paths import short_name
from testbed.entropy.lab import PARTITION_BITS, design_code, error_chain, model_facts
from testbed.entropy.properties import code_properties
from testbed.experiments.results.paper.formats import write_sheet
from testbed.experiments.results.paper.picture_codes import picture_sheet, rank_for_picture
from testbed.experiments.results.paper.sheet import NOTHING, Cell, Head, Section, Sheet, number
from testbed.link.link import Link

EVERY_FAMILY = (
    *("huffman", "rvlc", "rvlc:distance=2", "rvlc:symmetric", "takishima", "tsai-wu"),
    *("tseng-chang", "lin-chuang-wu", "lakovic", "jeong-ho", "golomb-rice", "exp-golomb"),
)

_COLUMNS = {
    "average_length": (Head("Mean length"), 4),
    "kraft_sum": (Head("Kraft sum"), 3),
    "free_distance": (Head("Free dist."), 0),
    "blind_share": (Head("Blind share"), 3),
    "p_detect": (Head("Prob.", "Detection"), 3),
    "l_detect": (Head("Words", "Detection"), 2),
    "p_sync": (Head("Prob.", "Resync."), 3),
    "l_sync": (Head("Words", "Resync."), 2),
}
"""Each column's head and its number of decimal places."""
_PROVEN, _FORWARD_ONLY = "*", "†"
_METHOD = (
    "The figures are exact, for forward decoding after a damaged codeword. Words: the mean number "
    f"of codewords until that outcome. Blind share: the part of a partition of {PARTITION_BITS} "
    "bits that one wrong bit leaves in doubt."
)
_ENERGY = (
    "ebn0 is the energy for each bit of the source's entropy, so a longer code has less for each "
    "of its bits, and meets a higher bit error rate."
)
_LEGEND = {
    _PROVEN: "Proven the shortest of its kind.",
    _FORWARD_ONLY: "Not reversible.",
    NOTHING: "Does not arise, or the code is too large to work it out.",
}


class CodeComparison:
    """The table that `compare_codes` returns, with a row for each code."""

    def __init__(self, rows: list[dict[str, Any]], source: str, inputs: Sequence[Path]) -> None:
        self._rows, self._source, self._inputs = rows, source, inputs

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each code, with `words` and the keys of `code compare --json`."""
        return deepcopy(self._rows)

    @property
    def notes(self) -> list[str]:
        """Notes on anything that was ignored, converted or assumed."""
        return list(dict.fromkeys(line for row in self._rows for line in row["notes"]))

    def export(self, path: str | PathLike[str], *, width: float | None = None) -> None:
        """Write the table as `.csv`, `.json` or `.tex`. `width` is LaTeX's line, in points."""
        refuse_overwrite(Path(path), self._inputs)
        write_sheet(self._sheet(), Path(path), width)

    def _sheet(self) -> Sheet:
        if "media" in self._rows[0]:
            return picture_sheet(self._rows, self.notes)
        first = self._rows[0]
        heading = (
            f"Codes for {short_name(self._source)} ({len(first['words'])} symbols, entropy "
            f"{first['entropy']:.4f} bits); channel: {first['channel']}"
        )
        heads = [Head("Code"), *(head for head, _ in _COLUMNS.values())]
        rows = [_cells(row) for row in self._rows]
        marks = {mark for row in rows for cell in row for mark in cell.marks}
        marks |= {cell.text for row in rows for cell in row[1:]}
        legend = (f"{mark} {meaning}" for mark, meaning in _LEGEND.items() if mark in marks)
        notes = [" ".join([_METHOD, *legend]), *self.notes]
        return Sheet([Section(heading, heads, rows)], notes, [*map(self._record, self._rows)])

    def _record(self, row: Mapping[str, Any]) -> dict[str, Any]:
        backward = row["backward"] or {}
        modelled = (key for key in row if key.startswith(("p_", "l_", "bits_")))
        return {
            **{key: row[key] for key in row if key not in ("words", "backward", "notes")},
            **{f"backward_{key}": backward.get(key) for key in modelled},
            "source": self._source,
            "notes": " ".join(row["notes"]) or None,
        }

    def __repr__(self) -> str:
        return f"<CodeComparison of {', '.join(row['code'] for row in self._rows)}>"

    def _repr_html_(self) -> str:
        sheet = self._sheet()
        tables = (table_html(rows, heads, heading) for heading, heads, rows in plain_tables(sheet))
        return "".join(tables) + notes_html(sheet.notes)


def plain_tables(sheet: Sheet) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """Each section's heading, column heads and rows, as text."""
    for section in sheet.sections:
        heads = [f"{h.key} {h.text.lower()}" if h.key else h.text for h in section.heads]
        rows = [
            [" ± ".join(filter(None, [cell.text, cell.interval])) + cell.marks for cell in row]
            for row in section.rows
        ]
        yield section.heading, heads, rows


def with_notes_on_source(found: CodeComparison, notes: Sequence[str]) -> CodeComparison:
    rows = [row | {"notes": [*notes, *row["notes"]]} for row in found._rows]
    return CodeComparison(rows, found._source, found._inputs)


def _cells(row: Mapping[str, Any]) -> list[Cell]:
    length, *others = (number(row[key], digits) for key, (_, digits) in _COLUMNS.items())
    name = Cell(short_name(row["code"]), marks=_FORWARD_ONLY * (not row["reversible"]))
    return [name, length._replace(marks=_PROVEN * row["optimal"]), *others]


def compare_codes(
    probabilities: Sequence[float] | Media,
    codes: Sequence[Spec] | Mapping[str, Any] | None = None,
    channel: Spec | None = None,
    *,
    source: str = "the source",
    progress: Callable[[int, int], None] | None = None,
    link: Link | None = None,
    bpp: float | None = None,
    trials: int | None = None,
    seed: int = 0,
) -> CodeComparison:
    """Compare entropy codes by their length, their distance and their response to errors.

    Given a still or clip, it instead ranks the codes by measured PSNR at equal bits, and shows the
    predicted PSNR too.

    Args:
        probabilities: The probabilities or counts of the source's symbols, or a still or clip.
        codes: A list of codes, such as "huffman", or a mapping from your own names to codes or to
            lists of codewords. By default there is one code of every family.
        channel: The channel. Without it, the error model assumes exactly one wrong bit.
        source: The name that the table gives the source.
        progress: A function that is called with the codes done and the codes in all.
        link: For a picture, the link that each code is put into.
        bpp: For a picture, every code's budget in bits per pixel. By default it is what Huffman's
            code takes.
        trials, seed: For a picture, the number of trials of each code, and the seed of their noise.

    >>> found = compare_codes([2, 1, 1], {"Huffman": "huffman", "mine": ["0", "11", "101"]})
    >>> [(row["code"], row["average_length"], row["reversible"]) for row in found.rows()]
    [('Huffman', 1.5, False), ('mine', 1.75, True)]
    """
    named = _named(EVERY_FAMILY if codes is None else codes)
    keys = (m.settings().values() for m in named.values() if isinstance(m, Construction))
    inputs = [value for each in keys for value in each if isinstance(value, Path)]
    if isinstance(probabilities, Media):
        media = probabilities
        methods = {name: m for name, m in named.items() if isinstance(m, Construction)}
        if len(methods) < len(named):
            raise InputError("For a picture, give codewords as a file: 'table:path=FILE'.")
        ranked = rank_for_picture(media, methods, channel, link, bpp, trials, seed, progress)
        return CodeComparison(ranked, media.name, [*inputs, *media.paths])
    if (link, bpp, trials, seed) != (None, None, None, 0):
        raise InputError("link, bpp, trials and seed are for a picture, not for probabilities.")
    errs = channel is not None and error_chain(channel) is not None
    said = [f"'{channel}' makes no errors, so these figures are the single-error limit."]
    notes = said * (channel is not None and not errs)
    text = str(channel if isinstance(channel, str) else build(Channel, channel or "clean"))
    rows = []
    for name, method in named.items():
        code = method if isinstance(method, Code) else design_code(probabilities, method)
        facts = model_facts(code, probabilities, channel)
        rows.append(
            {
                "code": name,
                **asdict(code_properties(code.words, probabilities)),
                "optimal": code.optimal,
                "channel": text if errs else "single error",
                **facts,
                "words": list(code.words),
                "notes": notes
                + [_ENERGY] * ("ber" in facts)
                + ([] if isinstance(method, Code) else method.remarks()),
            }
        )
        if progress:
            progress(len(rows), len(named))
    return CodeComparison(rows, source, inputs)


def _named(codes: Any) -> dict[str, Code | Construction]:
    if isinstance(codes, Mapping):
        named = {str(name): _code_or_method(each) for name, each in codes.items()}
    else:
        named = {}
        for each in codes if isinstance(codes, list | tuple) else [codes]:
            method = _code_or_method(each)
            name = each if isinstance(each, str) else str(method)
            if isinstance(method, Code) or (name in named and not isinstance(each, str)):
                name = f"code {len(named) + 1}"
            named[name] = method
    if not named:
        raise InputError("There are no codes to compare.")
    return named


def _code_or_method(given: Any) -> Code | Construction:
    if isinstance(given, list | tuple):
        return Code(tuple(given))
    return given if isinstance(given, Code) else build(Construction, given)
