"""What the plain model leaves out: a signal's own frequency, its width, and the curve of its front."""
