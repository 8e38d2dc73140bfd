"""Joins capture/ to doa/. Each job has a module here, which plans, conditions and runs with the folders below."""
