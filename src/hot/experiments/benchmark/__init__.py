"""Speed and memory beside the peers, and beside another commit. `scripts/benchmark.py` runs it.

Each measurement is an ordinary job, named by its overrides, and leaves an ordinary record.
"""
