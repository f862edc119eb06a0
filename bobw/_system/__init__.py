"""What the operating system can do to a process at any moment: signals, forks and kills."""
