"""Bytes, their mapping and their meaning as numbers or JSON, and the limits on them. It knows no format."""
