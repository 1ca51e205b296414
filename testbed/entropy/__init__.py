"""Prefix codes: constructions, properties and the error model."""
