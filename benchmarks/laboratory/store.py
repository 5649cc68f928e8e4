"""Finished rows, kept for as long as the code that made them stays the same."""

from pathlib import Path

from cache import kept_rows

kept = kept_rows(Path(__file__).parent)
