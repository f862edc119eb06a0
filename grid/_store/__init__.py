"""The Parquet record of an experiment, and the result files that are collected from it."""
