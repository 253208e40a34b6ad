"""What comes in: grids, ocean files, tables and the built-in ocean, checked and turned into plain arrays."""
