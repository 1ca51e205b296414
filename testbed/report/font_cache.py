"""Matplotlib keeps its list of fonts at home. Some releases cannot start without one."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def ensure_folder() -> None:
    """To be called before matplotlib is imported."""
    try:
        Path.home()
    except RuntimeError:
        if not os.environ.get("MPLCONFIGDIR"):
            os.environ["MPLCONFIGDIR"] = folder = tempfile.mkdtemp(prefix="testbed-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
