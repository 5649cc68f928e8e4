"""The kinds of equations that a user can write: flows, maps, delay equations and fields."""
