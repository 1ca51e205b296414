import json

from tests.notebooks.kernel import ROOT, run_notebook

TOUR = ROOT / "samples" / "tour.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(TOUR.read_text("utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_every_cell_runs_and_shows_a_picture_or_a_table(tmp_path):
    cells = [cell for cell in run_notebook(TOUR, tmp_path).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    # A display that fails is reported beside the plain text, and does not stop the kernel.
    assert not [output for output in outputs if output.output_type == "error"]
    shown = [output.data["text/html"] for output in outputs if "data" in output]
    assert len(shown) == len(cells) - 1  # the export shows nothing
    assert all(any(tag in html for tag in ("<img", "<table", "<iframe")) for html in shown)
    assert "Huffman + RS" in (tmp_path / "tour" / "table.tex").read_text("utf-8")
