"""Traced programs, and their speed on a CPU. Nothing here changes a result beyond rounding."""
