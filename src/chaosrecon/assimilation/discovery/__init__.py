"""Equations from measurements alone."""
