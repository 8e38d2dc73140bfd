"""How samples lie in bytes: interleaved, in blocks, as stored arrays or as tables. It knows no format."""
