"""Ginelli's method for covariant Lyapunov vectors."""
