"""Action sets whose arms are the edges of a graph."""
