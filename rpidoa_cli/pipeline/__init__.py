"""Joins capture/ to doa/: plans windows, conditions them, and runs them on workers."""
