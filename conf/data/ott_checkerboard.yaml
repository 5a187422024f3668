# @package _global_
# OTT-JAX's CheckerBoard mixtures, as two point clouds.
res: null
data:
  name: ott_checkerboard
  points: 128
