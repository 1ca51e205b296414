"""Filters for the edges of the block grid."""
