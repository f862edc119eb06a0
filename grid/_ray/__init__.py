"""Running cells as Ray tasks."""
