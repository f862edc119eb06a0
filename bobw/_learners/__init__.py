"""Learners, one algorithm to a file."""
