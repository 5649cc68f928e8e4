"""Parameters, and a correction of the equations, estimated through the extended filter."""
