"""The pictures that need no download."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from testbed.core.errors import InputError


@dataclass(frozen=True)
class Sample:
    package: str
    file: str
    description: str

    @property
    def path(self) -> Path:
        # Finding scikit-image's folder is instant; importing it is not.
        spec = find_spec(self.package)
        if spec is None or spec.origin is None:
            raise InputError(f"This sample comes with '{self.package}', which is not installed.")
        return Path(spec.origin).parent / self.file


SAMPLES = {
    "camera": Sample("skimage", "data/camera.png", "512×512 grey photograph"),
    "astronaut": Sample("skimage", "data/astronaut.png", "512×512 colour photograph"),
    "coffee": Sample("skimage", "data/coffee.png", "600×400 colour photograph"),
    "chelsea": Sample("skimage", "data/chelsea.png", "451×300 colour photograph"),
    "bunny": Sample(
        "testbed",
        "media/clips/bunny.mp4",
        "352×288 colour clip from Big Buck Bunny (CC BY 3.0, Blender Foundation)",
    ),
}
