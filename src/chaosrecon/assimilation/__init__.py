"""Equations held against measurements: Kalman filters, their smoothers, and calibration."""
