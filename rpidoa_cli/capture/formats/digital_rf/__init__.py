"""Digital RF: a folder for each channel, with an HDF5 file for each stretch of time. Only `tree` loads no h5py."""
