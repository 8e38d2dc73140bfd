"""Capture files: a module per format, each giving a `Recording`. No mathematics."""
