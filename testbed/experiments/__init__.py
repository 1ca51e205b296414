"""Experiment files, the runner and the result store."""
