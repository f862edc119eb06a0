"""The benchmarks behind `python -m grid.benchmark`, and the baselines that they are measured against."""
