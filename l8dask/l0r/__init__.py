"""Level 0: frames filled and reordered, the L0R tables, scenes, and L0Ra and L0Rp files."""
