# @package _global_
# Two generated point clouds: a normal one and a uniform one.
res: null
data:
  name: clouds
  points: 1000
  dimension: 3
