# @package _global_
# Two of scikit-image's photographs, for colour transfer.
task: color
res: null
data:
  name: photos
  image: chelsea
  palette: coffee
  size: 384 # pixels on the longer side
  bins: 128 # K of the paper's K-means, or the side of the chrominance grid
