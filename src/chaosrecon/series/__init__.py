"""What a record shows by itself, with no equations and no network."""
