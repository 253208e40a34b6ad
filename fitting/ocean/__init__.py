"""Calibration of the ocean model."""
