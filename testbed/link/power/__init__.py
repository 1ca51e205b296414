"""Power control for the radio channel. It is used only by links that have a power policy."""
