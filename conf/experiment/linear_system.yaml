# @package _global_
# The closed-form solve of the normal equations against a sparse Cholesky factorisation.
defaults:
  - override /data: classic_paper
  - override /preset: quick

experiment: linear_system
reference: true
hydra:
  mode: MULTIRUN

task: linear_system
linear_system:
  method: closed_form # or cholmod
  solves: 1500
  most_seconds: 3000 # the time of any solves left after this long is extrapolated

sweep:
  smoke:
    - jobs: res=8 linear_system.method=closed_form,cholmod
  quick:
    - jobs: res=32,64,128,256,512 linear_system.method=closed_form linear_system.most_seconds=2
    - jobs: res=32,64,512 linear_system.method=cholmod linear_system.most_seconds=2
  cpu:
    - jobs: res=32,64,128,256,512 linear_system.method=closed_form linear_system.most_seconds=20
    - jobs: res=32,64,128,512 linear_system.method=cholmod linear_system.most_seconds=20
  paper:
    - jobs: res=32,64,128,256,512 linear_system.method=closed_form,cholmod
