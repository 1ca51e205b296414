"""Ways to make a code for a source, one family to a file."""
