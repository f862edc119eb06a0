"""From events to feedback, and from logs to what a policy would have earned."""
