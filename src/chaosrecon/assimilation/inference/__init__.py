"""One statistical model of a record: its unknowns, likelihood, posterior, and rival causes."""
