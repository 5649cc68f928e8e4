"""The verbs that take any system: equations, a calibration or a network."""
