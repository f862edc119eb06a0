"""`grid.run` and `grid.load`, over which the commands are thin shells."""
