"""How to share a budget between an embedded stream and its protection."""
