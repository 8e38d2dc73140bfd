"""From covariances to the signal subspace, and the number of sources in it."""
