"""The outputs of `scan`."""
