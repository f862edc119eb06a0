"""All that knows about Numba: compiling, caching, exp and log, sums, matrices and random numbers."""
