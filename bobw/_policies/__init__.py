"""Compiled mathematics, from a request to an action and back: the paper's, the guard's and the rivals'."""
