"""Measurements: their one form, their clock, their time scales and their faults. No JAX."""
