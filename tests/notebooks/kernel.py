"""Running a notebook in a real kernel, with this interpreter and this checkout."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run_notebook(path, folder):
    """Gives the notebook with its outputs. A cell that raises fails the test."""
    nbclient = pytest.importorskip("nbclient", reason="nbclient is not installed")
    pytest.importorskip("ipykernel", reason="ipykernel is not installed")
    import nbformat
    from jupyter_client.manager import AsyncKernelManager

    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    manager = AsyncKernelManager(kernel_name="python3")
    manager.kernel_spec.argv[0] = sys.executable
    own = {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder / ".ipython")}
    client = nbclient.NotebookClient(notebook, km=manager, timeout=900)
    return client.execute(cwd=str(folder), env=os.environ | own, cleanup_kc=True)
