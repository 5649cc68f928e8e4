"""The built-in equations, a file for each."""
