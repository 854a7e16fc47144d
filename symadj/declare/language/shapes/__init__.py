"""Vectors, matrices, rotations and complex numbers, expanded into the real scalars that every later stage reads."""
