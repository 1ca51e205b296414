"""What a link is expected to deliver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from testbed.core.pictures.distortion import psnr_of
from testbed.core.text.notebook import facts_html


@dataclass(frozen=True)
class Prediction:
    """The distortion that the model expects, and the range in which trials should find it."""

    bits: int
    bpp: float
    mse_parts: Mapping[str, float]
    """Luma's mean squared error, by cause."""
    notes: list[str]
    _mse_range: tuple[float, float] | None = None
    trials_are_quicker: bool = False
    """Whether ten trials would take less time, and probably be more accurate."""

    @property
    def mse_y(self) -> float:
        return sum(self.mse_parts.values())

    @property
    def psnr_y_pooled(self) -> float:
        """The PSNR of `mse_y`: compare it with a result's `psnr_y_pooled`, not its `psnr_y`."""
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
        """The keys of `testbed predict --json`."""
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
