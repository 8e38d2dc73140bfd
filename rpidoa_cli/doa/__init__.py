"""The mathematics: arrays in, arrays out. Vectors are rows: (windows, vectors, elements)."""
