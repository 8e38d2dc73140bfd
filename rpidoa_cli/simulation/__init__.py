"""Scenes, and the snapshots that an array would record of them."""
