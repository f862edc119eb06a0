"""Compiled mathematics, from a request to an action and back: the paper's algorithms, the guard, the rivals."""
