"""What crosses the library's edge: contexts, feedback, decisions and saved learners."""
