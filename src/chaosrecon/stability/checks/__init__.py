"""Errors of exponents, the regime, and what cannot be trusted."""
