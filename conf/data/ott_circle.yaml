# @package _global_
# OTT-JAX's Circle Gaussian mixtures, as two point clouds.
res: null
data:
  name: ott_circle
  points: 128
