"""The channels, which flip bits, add noise and lose packets."""
