# @package _global_
# Convolutional Sinkhorn at three values of λ, tuned and as the paper runs it.
defaults:
  - override /solver: conv_sinkhorn
  - override /preset: quick

experiment: sinkhorn_lambda
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: solver=conv_sinkhorn data=classic_paper res=8 pair=0 solver.regularisation=1e-2
  quick:
    - jobs: solver=conv_sinkhorn data=classic_paper res=64 pair=0 solver.regularisation=1e-2,1e-3,1e-4
    - jobs: solver=conv_sinkhorn data=classic_paper res=64 pair=0 solver.regularisation=1e-2,1e-3 solver.tuned=false
  cpu:
    - jobs: >-
        solver=conv_sinkhorn data=classic_paper res=64,128 pair=0
        solver.regularisation=1e-2,1e-3,1e-4 solver.tuned=true,false
  paper:
    - jobs: >-
        solver=conv_sinkhorn data=classic_paper res=64,128 pair=range(10)
        solver.regularisation=1e-2,1e-3,1e-4 solver.tuned=true,false
