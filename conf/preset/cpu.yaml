# @package _global_
# What two cores do in about two hours, with our solvers up to 512 × 512.
preset: cpu
limits:
  seconds: 300
  memory_gb: 20
