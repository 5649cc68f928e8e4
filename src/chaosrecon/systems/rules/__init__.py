"""What goes with a user's rule: its state, parameters, events and noise, and checks on it."""
