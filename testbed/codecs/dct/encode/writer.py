"""The encoder's second pass: train a table for each partition, and write the units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from testbed.codecs.dct.code_tables import Table, train
from testbed.codecs.dct.encode.analysis import AnalysedFrame, Analyser
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.syntax import AC, ESCAPE, Partition
from testbed.core.arrays import Ints
from testbed.core.bits.stream import Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.spool import Spool
from testbed.core.stages import Construction, Decoder


def write_stream(
    media: Media,
    header: Header,
    analyser: Analyser,
    codes: Mapping[Partition, Construction],
    decoder: Decoder,
    train_unmarked: bool,
    complete: bool = False,
) -> Stream:
    """Encode a stream. With `complete`, its tables also cover symbols that do not occur."""
    frames: Spool[AnalysedFrame] = Spool()
    counts: dict[Partition, Ints] = {}
    unmarked = np.zeros(ESCAPE, np.int64)
    for frame in analyser.analyse(media):
        frames.append(frame)
        for part, tokens in frame.tokens.items():
            counts[part] = counts.get(part, 0) + np.bincount(tokens.labels, minlength=ESCAPE)
        if frame.unmarked:
            unmarked += np.bincount(frame.unmarked.labels, minlength=ESCAPE)
    training = dict(counts)
    if header.embedding and train_unmarked:
        training[AC] = np.maximum(unmarked, counts[AC] > 0)
    tables = {
        part: train(part, training[part], codes[part], decoder.searches, complete)
        for part in counts
    }
    if decoder.reads_backward == "always":
        for part, table in tables.items():
            _require_reversible(table, codes[part], decoder)
    groups = Spool(
        write_group([frames[n] for n in group], header.geometry.rows, tables)
        for group in header.groups
    )
    summary = {
        "segment": header.segment,
        "codes": {
            part.name: {
                "words": list(table.code.words),
                "counts": table.word_counts(counts[part]).tolist(),
            }
            for part, table in tables.items()
        },
    }
    data = replace(header, tables=tables).to_bytes()
    pixels = media.format.pixels * len(media)
    return Stream(data, groups, "segments", pixels, len(media), summary=summary, gop=header.gop)


def _require_reversible(table: Table, construction: Construction, decoder: Decoder) -> None:
    if clash := table.code.suffix_clash():
        raise InputError(
            f"The decoder '{decoder.name}' needs a suffix-free code, but in the "
            f"{table.partition.name} table of '{construction}', {clash[0]} is a suffix of "
            f"{clash[1]}. Use the decoder 'auto' or 'forward'."
        )


def write_group(
    frames: Sequence[AnalysedFrame], rows: Ints, tables: Mapping[Partition, Table]
) -> Units:
    parts = list(frames[0].tokens)
    lengths = np.empty((len(frames), len(rows), len(parts), 2), np.int64)
    cells = [(f, p, part) for f in range(len(frames)) for p, part in enumerate(parts)]
    for f, p, part in cells:
        lengths[f, rows, p] = tables[part].unit_lengths(frames[f].tokens[part])
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    bits = np.empty(lengths.sum(), np.uint8)
    for f, p, part in cells:
        tables[part].write(frames[f].tokens[part], starts[f, rows, p], bits)
    return Units(
        np.packbits(bits),
        lengths.reshape(-1, 2 * len(parts)),
        tuple(part.name for part in parts for _ in range(2)),
        len(frames),
    )
