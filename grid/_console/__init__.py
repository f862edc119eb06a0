"""Arguments, progress and messages. Nothing below this package prints."""
