# @package _global_
# The main table: every solver on ClassicImages and Shapes.
defaults:
  - override /preset: quick

experiment: dotmark
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=classic res=8 pair=0 solver=exact,hot,admm,network_simplex
  quick:
    - jobs: data=classic,shapes res=64 pair=0,1 solver=exact,hot,admm,hot_multiscale
    - jobs: data=classic,shapes res=128 pair=0 solver=exact,hot,admm,hot_multiscale
    - jobs: data=classic,shapes res=64 pair=0 solver=network_simplex,conv_sinkhorn,gurobi
    - jobs: data=classic res=32 pair=0 solver=exact,hot,highs,pot_emd
  cpu:
    - { round: 1, jobs: "res=64,128 data=classic,shapes pair=range(10) solver=exact,hot,admm" }
    - { round: 1, jobs: "res=256,512 data=classic,shapes pair=0 solver=exact,hot,admm,hot_multiscale" }
    - { round: 1, jobs: "res=64,128 data=classic,shapes pair=0 solver=hot_multiscale,network_simplex,conv_sinkhorn" }
    - { round: 1, jobs: "res=64,128,256,512 data=classic,shapes pair=0 solver=gurobi" }
    - { round: 1, jobs: "res=256,512 data=classic,shapes pair=0 solver=sinkhorn,pot_emd" }
    - { round: 2, jobs: "pair=range(10) res=256 data=classic,shapes solver=exact,hot,admm" }
    - { round: 2, jobs: "res=64 data=classic,shapes pair=0 solver=highs,pot_emd" }
    - { round: 3, jobs: "pair=range(10) res=512 data=classic,shapes solver=exact,hot" }
  paper:
    - jobs: >-
        res=64,128,256,512 data=classic,shapes pair=range(10)
        solver=exact,hot,admm,hot_multiscale,network_simplex,gurobi,highs,pot_emd,conv_sinkhorn,sinkhorn
