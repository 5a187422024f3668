# @package _global_
# Every experiment in under ten minutes on two cores.
preset: quick
limits:
  seconds: 15
  memory_gb: 8
