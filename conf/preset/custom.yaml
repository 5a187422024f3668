# @package _global_
# Your own jobs and sweeps, with no limits.
preset: custom
