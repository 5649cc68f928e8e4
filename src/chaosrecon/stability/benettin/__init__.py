"""Benettin's method: tangent vectors, kept orthonormal by QR."""
