"""The chain from media to scores."""
