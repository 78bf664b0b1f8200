"""Calibration files, the nominal set, and counts to radiance."""
