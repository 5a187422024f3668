# @package _global_
# Two generated volumes or, with data.source and data.target, your own.
defaults:
  - files

res: null # the side of each axis; null: 32, or the files' own size
data:
  name: volumes
  kind: shells # mostly empty, like a scan; or smooth, with no empty bin
  source: null
  target: null
  ndim: 3
