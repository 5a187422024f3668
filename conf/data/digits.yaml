# @package _global_
# scikit-learn's digits, enlarged, as the inputs of a barycenter.
task: barycenter
res: 28
data:
  name: digits
  count: 10
