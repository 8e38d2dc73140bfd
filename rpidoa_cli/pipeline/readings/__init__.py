"""Whether a file is laid out as it was described. A wrong reading often fits a plane wave perfectly."""
