"""What a link is expected to deliver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from testbed.core.pictures.distortion import psnr_of
from testbed.core.text.notebook import facts_html


@dataclass(frozen=True)
class Prediction:
    """The distortion that the model expects, and the range in which trials should find it.

    Attributes:
        bits: All the bits sent, with headers and parity.
        bpp: `bits` per luma pixel.
        mse_parts: The mean squared error of luma, split by cause.
        notes: Notes on anything that was ignored, converted or assumed.
        trials_are_quicker: Whether ten trials would take less time, and probably be more accurate.
    """

    bits: int
    bpp: float
    mse_parts: Mapping[str, float]
    notes: list[str]
    _mse_range: tuple[float, float] | None = None
    trials_are_quicker: bool = False

    @property
    def mse_y(self) -> float:
        """The expected mean squared error of luma, on the scale of 8-bit samples."""
        return sum(self.mse_parts.values())

    @property
    def psnr_y_pooled(self) -> float:
        """The PSNR of `mse_y` in dB. Compare it with a result's `psnr_y_pooled`, not `psnr_y`."""
        return psnr_of(self.mse_y)

    @property
    def psnr_y_low(self) -> float:
        """The lower end of the range for `psnr_y_pooled`, which allows for the model's error."""
        return psnr_of(self._mse_range[1] if self._mse_range else self.mse_y)

    @property
    def psnr_y_high(self) -> float:
        """The upper end of the range for `psnr_y_pooled`."""
        return psnr_of(self._mse_range[0] if self._mse_range else self.mse_y)

    def to_dict(self) -> dict[str, Any]:
        """Return the prediction with the keys of `testbed predict --json`."""
        keys = (
            *("bits", "bpp", "psnr_y_pooled", "psnr_y_low", "psnr_y_high"),
            *("mse_y", "mse_parts", "trials_are_quicker", "notes"),
        )
        return {key: getattr(self, key) for key in keys}

    def _repr_html_(self) -> str:
        causes = {f"mse: {cause}": error for cause, error in self.mse_parts.items()}
        return facts_html(
            self.to_dict() | {"mse_parts": None} | causes, "Predicted, with no trials"
        )
