"""How a system is measured and driven: sensors, probes at positions, and logged inputs."""
