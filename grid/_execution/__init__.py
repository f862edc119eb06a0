"""Ray sessions, the dispatch of batches, and what runs inside a task."""
