"""Filling in what did not arrive."""
