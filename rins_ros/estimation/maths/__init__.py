"""Vectors, rotations and small matrices, and compiling them."""
