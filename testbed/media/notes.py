"""Notes of conversions that several readers make."""

ALPHA_NOTE = "Transparency is dropped; the colours under it are kept."
INTERLACED_NOTE = "It is marked as interlaced; both fields are read as one frame."
WHITE_IS_ZERO_NOTE = "It stores white as zero."
RGB_NOTE = "RGB is converted to full-range Y Cb Cr."


def depth_note(bits: int | str, span: str = "") -> str:
    """Return the note on scaling to 8 bits. `bits` may be a word for the samples' type."""
    kind = f"{bits}-bit" if isinstance(bits, int) else bits
    return f"{kind} samples are scaled to 8 bits{span}, and are scored at 8 bits."


def is_depth_note(line: str) -> bool:
    return line.endswith("and are scored at 8 bits.")


def exif_notes(orientation: int) -> list[str]:
    return [f"It is turned upright, as its EXIF orientation {orientation} asks."] * (
        orientation != 1
    )
