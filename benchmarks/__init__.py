"""Measures the installed command beside its yardsticks. Run with `make bench`."""
