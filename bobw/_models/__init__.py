"""Models: from features to predicted losses."""
