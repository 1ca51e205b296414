"""The grammar of a video packet, as one table that the writer, the reader and the search follow.

A partitioned packet has three *parts*. The first holds each macroblock's mode, and its vectors or,
in an intra frame, its DC levels. A marker follows. The second holds the patterns of coded blocks,
and the third their coefficients. A packet that is not partitioned has one combined part.
"""

from typing import NamedTuple

import numpy as np

from testbed.core.kernels.jit import inline

INTER, INTER_Q, INTER_4V, INTRA, INTRA_Q, SKIPPED, STUFFING = range(7)
"""Kinds of macroblock; `_Q` changes the quantiser. A mode's symbol is 4 × kind + chroma pattern."""
UNKNOWN = STUFFING
"""The kind of a macroblock that did not arrive."""

MODE_I, MODE_P, AC_FLAG, CBPY, DQUANT, MVD, DC_LUMA, DC_CHROMA = range(8)
INTER_EVENTS, INTRA_EVENTS, EVENTS_BACKWARD = range(8, 11)
"""The code tables. `AC_FLAG`, `CBPY` and `DQUANT` also name their fields."""
VECTOR, DC, BLOCK, NO_MORE = 8, 16, 24, 32
"""Fields: the eight parts of four vectors, six DC levels, six blocks; and the end of the list."""

FIRST_I, FIRST_P, COMBINED, SECOND_I, SECOND_P, TEXTURE = range(6)
"""The parts. In those up to `COMBINED`, each macroblock opens with its mode."""

QUANT_CHANGES = np.array([-1, -2, 1, 2])
MAX_QUANT = 31
LONG_DC = 8
"""A marker bit follows a DC difference of more bits than this."""
MARKERS = np.array([[0b1101011000000000001, 19], [0b11111000000000001, 17]])
"""The value and the length of the marker after `FIRST_I`, and after `FIRST_P`."""
FIRST_CODED = np.array([6 - pattern.bit_length() for pattern in range(64)])
"""By a pattern's six bits, the first block that is coded."""
DC_THRESHOLDS = np.array([32, 13, 15, 17, 19, 21, 23, 0])
"""By `intra_dc_vlc_thr`, the quantiser from which a DC level is sent as a coefficient."""


def _fields(part: int, kind: int) -> list[int]:
    if kind >= SKIPPED:
        return []
    intra = kind in (INTRA, INTRA_Q)
    pattern = [AC_FLAG] * intra + [CBPY]
    change = [DQUANT] * (kind in (INTER_Q, INTRA_Q))
    vectors = [*range(VECTOR, VECTOR + (0 if intra else 8 if kind == INTER_4V else 2))]
    means, blocks = [*range(DC, DC + 6 * intra)], [*range(BLOCK, BLOCK + 6)]
    in_turn = sorted(means + blocks, key=lambda field: field % 8)
    return {
        FIRST_I: change + means,
        SECOND_I: pattern,
        FIRST_P: vectors,
        SECOND_P: pattern + change + means,
        TEXTURE: blocks,
        COMBINED: pattern + change + vectors + in_turn,
    }[part]


FIELDS = np.array(
    [
        [(_fields(part, kind) + [NO_MORE] * 20)[:20] for kind in range(UNKNOWN + 1)]
        for part in range(TEXTURE + 1)
    ]
)
"""By part and kind of macroblock, the fields that follow its mode. Uncoded blocks are left out."""


class Coding(NamedTuple):
    """How one frame's packets are coded, from its own header and the layer's."""

    predicted: int
    rounding: int
    dc_threshold: int
    """As sent: an index into `DC_THRESHOLDS`."""
    quant: int
    fcode: int
    """Vectors reach 16 << (fcode − 1) pixels each way. It is 1 in an intra frame."""
    partitioned: int
    resynchronises: int
    """Whether a frame may have more than one packet."""
    macroblocks: int
    number_bits: int
    time_bits: int


@inline
def first_part(coding: Coding) -> int:
    return coding.predicted if coding.partitioned else COMBINED


@inline
def table_of(name: int) -> int:
    """The code table of any field but a block."""
    return name if name < VECTOR else MVD if name < DC else DC_LUMA + (name >= DC + 4)


@inline
def is_intra(kind: int) -> bool:
    return INTRA <= kind <= INTRA_Q


@inline
def is_coded(pattern: int, block: int) -> int:
    return pattern >> (5 - block) & 1
