"""The releases on which a trial's numbers depend."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

_LIBRARIES = {
    "numpy": ("numpy",),
    "scipy": ("scipy",),
    "numba": ("numba",),
    "pillow": ("pillow",),
    "av": ("av",),
    "opencv": (
        "opencv-python-headless",
        "opencv-python",
        "opencv-contrib-python-headless",
        "opencv-contrib-python",
    ),
}
_OUTSIDE_THE_CHAIN = ("cli", "experiments", "report")


@cache
def versions() -> dict[str, str]:
    """Return the libraries' versions, and ours with a source hash so that edits count."""
    ours = f"{_installed('media-testbed')}+{_source_hash()}"
    return {"testbed": ours, **{name: _installed(*known) for name, known in _LIBRARIES.items()}}


def differences(theirs: dict[str, str]) -> str:
    """Describe the versions that differ, as in "numpy 2.1.0 (here 2.2.1)", or return ""."""
    differing = (name for name, ours in versions().items() if theirs.get(name) != ours)
    return ", ".join(f"{name} {theirs.get(name)} (here {versions()[name]})" for name in differing)


def _installed(*distributions: str) -> str:
    for distribution in distributions:
        try:
            return metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    return "unknown"


def _source_hash() -> str:
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for parts in sorted(path.relative_to(package).parts for path in package.glob("*/**/*.py")):
        if parts[0] not in _OUTSIDE_THE_CHAIN:
            digest.update(package.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:10]
