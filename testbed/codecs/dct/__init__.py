"""The JPEG-style coder whose entropy stage takes any prefix code."""
