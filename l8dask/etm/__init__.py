"""Landsat 7 ETM+ L0Ra."""
