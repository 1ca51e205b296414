"""Reading and writing stills and clips."""
