# @package _global_
# What two cores do in about an hour, with our solvers up to 512 × 512.
preset: cpu
limits:
  seconds: 120
  memory_gb: 20
