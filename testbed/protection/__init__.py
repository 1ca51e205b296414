"""Framing, packets, error-correcting codes and their allocation."""
