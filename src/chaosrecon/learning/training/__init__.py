"""From a record to trained weights."""
