"""The model's fitted constants.

They were fitted on Kodak 1 to 12, scikit-image's pictures, Foreman, Mobile and Carphone.
`python -m benchmarks.figures.prediction` measures the result on other media.
"""

from typing import NamedTuple


class ContinuityModel(NamedTuple):
    """How well the merge rule `picture` tells right items from wrong ones.

    Below, `damaged` is the chance of a harmful error in the item's unit. It also stands for the
    chance that the neighbours, against which the item is judged, are missing.
    """

    kept: float
    """The log odds that a misread item is kept, if the other pass cannot replace it. The next four
    fields are slopes that add to it."""
    kept_by_contrast: float
    """On `ItemErrors.contrast`: a large error is easier to see."""
    kept_by_length: float = 0.0
    """On the logarithm of the number of items in the unit."""
    kept_by_delay: float = 0.0
    """On the chance that a pass is slow to stop: the further it reads, the surer the rejection."""
    kept_by_damage: float = 0.0
    """On the square root of `damaged`."""
    rescued: float = 0.0
    """The share of the hit item's loss that keeping its first levels makes good."""
    rescued_by_damage: float = 0.0
    """The slope of that share on `damaged`."""
    kept_in_part: float = 0.0
    """The squared error that a wrong choice of those levels adds, over the item's energy."""
    loss: float = 0.0
    """The logarithm of a factor on the dropped items. The next two fields are slopes on it."""
    loss_by_damage: float = 0.0
    """On `damaged`: a lone hole is concealed better than the wider ones that are measured."""
    loss_by_length: float = 0.0
    """On the logarithm of the number of items in the unit: a cut there is less exact."""


BLOCK_CONTINUITY = ContinuityModel(
    kept=-0.64,
    kept_by_contrast=-0.13,
    kept_by_length=0.21,
    kept_by_delay=-0.82,
    rescued=0.17,
    rescued_by_damage=-0.38,
    kept_in_part=0.078,
    loss=-0.56,
    loss_by_damage=0.46,
    loss_by_length=0.12,
)
VALUE_CONTINUITY = ContinuityModel(
    kept=-0.13, kept_by_contrast=-1.49, kept_by_damage=6.25, loss=0.22
)


class DetectionModel(NamedTuple):
    """How closely the rule `likely` finds a unit's first error, if reliabilities point to it."""

    late: float
    """The number of misread items after the error that may be kept."""
    kept: float
    """The factor on their cost, and on that of the item that was hit. It is small because only
    mild errors go unnoticed."""
    forward_only: float
    """A further factor on that cost when decoding is forward only."""
    rescued: float
    """The share of the hit item's loss that is made good, as by keeping its first levels."""
    dropped: float
    """The share of the correctly read items of a damaged unit that are dropped."""
    slow: float = 0.0
    """`kept` grows by this times the square of the chance that a pass is slow to stop."""


BLOCK_DETECTION = DetectionModel(0, 0.2, 1, 0.68, 0.4, 3.5)
VALUE_DETECTION = DetectionModel(6, 0.06, 2, 0.2, 0.22)

WRONG_ITEM = 0.9
"""A misread item's squared error, over that of its levels with random signs. It is below 1
because pixels are clipped."""
GARBAGE = 2.2
"""The factor on the energy of the false levels that a pass reads while it is out of step."""
LOUDEST_LEVEL = 140.0
"""The most that one false coefficient counts for. Larger ones are clipped or noticed."""
BENIGN_ERROR = 0.5
"""The squared error of a wrong bit that leaves the pass in step, over the energy of its block."""
KEPT_OF_BURSTS = (4.0, 7.0)
"""The factor on the misread items that a cut inside a burst keeps: for blocks, and for values."""
DC_HEADROOM = 1100.0
"""A sum of garbled DC differences leaves the legal range once it has drifted about this far."""
EDGES_MISSED = 0.7
"""The chance that a block's mean cannot be restored from its edges, over the chance that a block's
AC levels are lost or wrong."""
NARROW_HOLE = 1.2
"""A hole that is w cells across is concealed like a single cell with the weight w^-NARROW_HOLE.
The chance that the row beside it is lost too is raised to the power 1 + NARROW_HOLE / w."""
ERROR_KEPT = 0.95
"""The share of an error's energy that survives interpolation between a reference's pixels."""

# For choices at equal bits: the default segment, and matched codes.
MARGINAL_ERROR = 0.87
"""Taking 1 % of the bits away adds this many per cent of the energy of the levels of ±1."""
DAMAGE_GROWTH = 0.5
"""With the same segments, the squared error from damage grows as this power of the bits."""
DETAIL_UNCONCEALED = 0.7
"""The squared error of a block whose AC levels are concealed, over their energy."""
MEAN_UNCONCEALED = 0.3
"""A concealed mean's squared error, over its squared distance from the means above and below."""
