"""Choosing a plan for a stream, a channel and a budget."""
