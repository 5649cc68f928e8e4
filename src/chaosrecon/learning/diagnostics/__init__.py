"""Checks on a trained network."""
