"""Picture coders and baselines."""
