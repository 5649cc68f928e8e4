"""Where orbits cross a surface: Poincaré sections and orbit diagrams."""
