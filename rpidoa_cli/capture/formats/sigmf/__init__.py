"""SigMF pairs, archives and collections, with the `spatial` extension."""
