"""Level 1: resampling, terrain, ground control, quality and the product files."""
