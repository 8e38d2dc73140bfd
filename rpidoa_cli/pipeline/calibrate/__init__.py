"""Solves for a calibration from reference captures at known angles."""
