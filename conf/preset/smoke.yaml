# @package _global_
# Every experiment on toy sizes, for the tests.
preset: smoke
limits:
  seconds: 60
  memory_gb: 4
