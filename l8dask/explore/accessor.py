"""The `.l8` accessor."""
