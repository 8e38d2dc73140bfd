"""Samples that arrive as they are made, and can be read only once."""
