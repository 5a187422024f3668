# @package _global_
# Solve time plus plan recovery time. A sweep that has run the main table reuses its solves.
defaults:
  - override /preset: quick

experiment: recovery
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=classic res=8 pair=0 solver=hot,network_simplex
  quick:
    - jobs: data=classic,shapes res=64,128 pair=0 solver=exact,hot,admm
    - jobs: data=classic,shapes res=64 pair=0 solver=network_simplex,conv_sinkhorn,gurobi
  cpu:
    - jobs: res=64,128,256,512 data=classic,shapes pair=0 solver=exact,hot,admm
    - jobs: res=64,128 data=classic,shapes pair=0 solver=network_simplex,conv_sinkhorn,gurobi
  paper:
    - jobs: >-
        res=64,128 data=classic,shapes pair=range(10)
        solver=exact,hot,admm,network_simplex,gurobi,highs,conv_sinkhorn,sinkhorn
