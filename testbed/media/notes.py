"""Notes of conversions that several readers make."""

ALPHA_NOTE = "Transparency is dropped; the colours under it are kept."
INTERLACED_NOTE = "It is marked as interlaced; both fields are read as one frame."
RGB_NOTE = "RGB is converted to full-range Y Cb Cr."
