# @package _global_
# Your own files, in any format that `hot distance` reads.
res: null # null: the files' own size
data:
  name: files
  source: ???
  target: ???
  shape: null # resize to this, in place of res
  spacing: null # one number, or one for each axis
  target_spacing: null
  target_origin: null
  coordinates: null # file: measure in the files' own coordinates
  absolute_mass: null # true: a `mass` under 1 is in the files' own units, and is not meant as a share
  # As the options of `hot distance`. Each is one value, or a list with one for each file.
  invert: false
  header: null
  index: null
  decimal: null
  delimiter: null
  skip_rows: null
  nodata: null
  clip_negative: null
  select: null
  slice: null
  ndim: null
  points: null
  columns: null
  weight_column: null
  stored_values: null
