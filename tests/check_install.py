"""`make wheel`: install as a stranger would, at both ends of what we declare, and take the tour.

    newest   from a wheel, on the newest Python at hand, with the newest dependencies
    lowest   from git, on the oldest Python at hand, with the lowest that pyproject.toml allows

It downloads every dependency, so it is kept apart from the tests. Name one of them to run it alone.
"""

import os
import stat
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from packaging.specifiers import SpecifierSet
from packaging.version import Version

CHECKOUT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
FOR_DEVELOPERS = ("dev", "bench")
UV = (sys.executable, "-m", "uv", "--quiet", "--no-python-downloads")


def run(*command, **options):
    return subprocess.run([str(part) for part in command], check=True, text=True, **options)


def pythons():
    """Those on the path and in pyenv that the project supports, from the oldest to the newest."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    allowed, found = SpecifierSet(PROJECT["requires-python"]), {}
    paths = (path for folder in folders for path in folder.glob("python3.[1-9][0-9]"))
    for path in (sys.executable, *(path for path in paths if path.parent != pyenv / "shims")):
        said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout.split()
        if said[:1] == ["Python"] and allowed.contains(said[1], prereleases=False):
            found.setdefault(Version(said[1]), path)
    return [found[version] for version in sorted(found)]


def set_writable(package, writable):
    for path in (package, *package.rglob("*")):
        mode = path.stat().st_mode
        path.chmod(mode | stat.S_IWUSR if writable else mode & ~0o222)


def install(folder, lowest):
    """Gives the environment's Python."""
    run(*UV, "venv", "--python", pythons()[0 if lowest else -1], folder / "env")
    python = folder / "env" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    add = (*UV, "pip", "install", "--python", python)
    extras = [f"--extra={e}" for e in PROJECT["optional-dependencies"] if e not in FOR_DEVELOPERS]
    resolution = f"--resolution={'lowest-direct' if lowest else 'highest'}"
    run(*add, resolution, "--only-binary=:all:", "-r", CHECKOUT / "pyproject.toml", *extras)
    if lowest:
        source = f"git+{CHECKOUT.as_uri()}"
    else:
        run(
            sys.executable,
            "-m",
            "build",
            "--installer=uv",
            "-o",
            folder,
            CHECKOUT,
            stdout=subprocess.DEVNULL,
        )
        (source,) = folder.glob("*.whl")
    run(*add, "--link-mode=copy", source)
    return python


def check(folder, lowest):
    python = install(folder, lowest)
    (package,) = (folder / "env").rglob("site-packages/testbed")
    assert (package / "py.typed").exists()
    # The superuser ignores permissions, but a file in the cache folder's place stops anyone.
    (package / "__pycache__").touch()
    set_writable(package, False)
    ours = ("PYTHON", "NUMBA_", "TESTBED_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    env |= {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONWARNINGS": "error"}
    # Old libraries meet new ones of their own choosing. The tour still refuses what is ours.
    env["PYTHONWARNINGS"] += ",ignore::DeprecationWarning" * lowest
    (work := folder / "some work").mkdir()
    try:
        if not lowest:
            start = time.monotonic()
            run(python.with_name("testbed"), "demo", "-o", "demo", cwd=work, env=env)
            print(f"The demo ran in {time.monotonic() - start:.0f} s.", flush=True)
            assert (work / "demo" / "report.html").stat().st_size > 100_000
        run(python, "-P", CHECKOUT / "tests" / "tour.py", cwd=work, env=env)
    finally:
        set_writable(package, True)


if __name__ == "__main__":
    for end in sys.argv[1:] or ("newest", "lowest"):
        with tempfile.TemporaryDirectory() as name:
            check(Path(name), {"newest": False, "lowest": True}[end])
