"""Speed on XLA's CPU backend. Nothing here changes a result beyond rounding."""
