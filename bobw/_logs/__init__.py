"""Estimating from a log what a policy would have earned, and joining reward events to decisions."""
