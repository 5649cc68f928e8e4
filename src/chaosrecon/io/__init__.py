"""Files: measurements in, results out, and the container of saved objects."""
