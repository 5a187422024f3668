"""Speed and memory of hot beside its peers. `scripts/benchmark.py` runs it."""
