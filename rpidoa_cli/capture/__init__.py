"""Capture files: finding, opening and writing them. No mathematics."""
