"""The public learners. Each checks its settings, and picks a policy."""
