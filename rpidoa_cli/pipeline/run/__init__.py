"""Runs any function over the units of a plan: on threads or on Dask, in order and in bounded memory."""
