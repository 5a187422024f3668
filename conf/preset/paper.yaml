# @package _global_
# The paper's full protocol.
preset: paper
limits:
  seconds: 3600
  memory_gb: 24
