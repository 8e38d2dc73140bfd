"""A module or folder per format, each giving a `Recording`."""
