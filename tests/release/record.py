"""`make release` records what this version promises: its surface, its samples, and a result store
with the experiment that made it. Once the version is out, its record is never drawn again.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import testbed as tb
from tests.release.surface import surface

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def write_surface(path):
    parts = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in items.items())
        + "\n}"
        for part, items in surface().items()
    )
    path.write_text("{" + ",\n".join(parts) + "}\n", "utf-8")


def write_samples(path):
    names = subprocess.check_output(["git", "ls-files", "samples"], cwd=ROOT, text=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names.splitlines():
            archive.write(ROOT / name, name)


def write_store(folder):
    """It is run in a scratch folder, since a store holds the paths of its inputs."""
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(shutil.copytree(HERE / "experiment", Path(scratch, "experiment")))
        (luma,) = next(iter(tb.load("camera")))
        for name, crop in {"a": luma[96:144, 192:256], "b": luma[160:224, 240:288]}.items():
            tb.save(tb.load(crop.copy()), work / "pictures" / f"{name}.png")
        results = tb.run(work / "experiment.toml", work, workers=1, report=False)
        results.export(work / "rows.json")
        shutil.copytree(work, folder, ignore=shutil.ignore_patterns(".lock", "results.csv"))


def record(folder):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    if (installed := metadata.version("media-testbed")) != version:
        sys.exit(f"{installed} is installed, not {version}. Run make release, which installs it.")
    writers = {".json": write_surface, ".zip": write_samples, "": write_store}
    paths = {folder / f"{version}{suffix}": write for suffix, write in writers.items()}
    if held := [path.name for path in paths if path.exists()]:
        sys.exit(f"{version} has a record. If it is not out yet, first remove {', '.join(held)}.")
    for path, write in paths.items():
        write(path)
        print(f"Wrote {path}")


if __name__ == "__main__":
    record(HERE)
