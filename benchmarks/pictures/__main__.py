import sys
from pathlib import Path

from benchmarks.pictures import PICTURES
from benchmarks.pictures.canvas import draw

FOLDER = Path(__file__).parents[2] / "docs" / "pictures"

if __name__ == "__main__":
    files = {Path(file).stem: file for file in PICTURES}
    if unknown := set(sys.argv[1:]) - set(files):
        sys.exit(f"No picture {', '.join(sorted(unknown))}. There are: {', '.join(files)}.")
    for name in sys.argv[1:] or files:
        draw(PICTURES[files[name]], FOLDER / files[name])
        print(FOLDER / files[name], flush=True)
