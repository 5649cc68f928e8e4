"""Tables of text, from bytes to columns."""
