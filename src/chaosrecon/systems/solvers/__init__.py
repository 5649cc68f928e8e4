"""One step of a differential equation: our own methods, spectral ones, and those of diffrax."""

#: The most steps that an implicit solver may try within one `dt`.
MOST_STEPS = 16**4
