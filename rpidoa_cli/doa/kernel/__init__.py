"""The work that is done for each window: in C where that was built, else by its twin in numpy.

The kernel knows samples and vectors, and nothing of files, geometry or flags. `loader.active()` gives the one in use.
"""
