"""Samples in, samples and their sums out: health, repair, band and calibration."""
