"""Speed and memory beside the peers, another commit and the targets. `scripts/benchmark.py` runs it.

Each measurement is an ordinary job, named by its overrides, and leaves an ordinary record.
"""
