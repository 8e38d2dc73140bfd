"""Bytes and how samples lie in them: mapping, archives, datatypes and limits. It knows no format."""
