# @package _global_
# Your own pair: images, .npy arrays or text grids.
res: null # null: the files' own size
data:
  name: files
  source: ???
  target: ???
  spacing: null # one number, or [between rows, between columns]
  # As the options of `hot distance`. Each is one value, or a list of two.
  invert: false
  header: null
  index: null
  decimal: null
  delimiter: null
  skip_rows: null
