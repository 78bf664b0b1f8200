"""Landsat 8 mission data: packets, their index, decompression, CRCs and ancillary messages."""
