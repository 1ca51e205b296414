"""Scores of a received picture against its original."""
