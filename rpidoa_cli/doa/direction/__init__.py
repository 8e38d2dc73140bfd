"""From a subspace or a covariance to directions: rooting, rotation and spectra."""
