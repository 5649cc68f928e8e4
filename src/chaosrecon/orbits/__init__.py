"""The skeleton of an attractor, and how its means move with a parameter."""
