"""Finds the samples, their axes and their metadata among the variables of an HDF5, MAT or NumPy file."""
