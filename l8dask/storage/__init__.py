"""Parallel writers and all-or-nothing output folders. They know nothing of Landsat."""
