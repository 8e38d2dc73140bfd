"""A folder, a tar or a zip file, seen as named runs of bytes. Nothing is unpacked to disk."""
