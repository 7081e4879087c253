"""Sensitivity, calibration and network measures."""
