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
    - jobs: res=64,128 data=classic,shapes pair=range(10) solver=exact,hot,admm,hot_multiscale,conv_sinkhorn
    - jobs: res=256,512 data=classic,shapes pair=0 solver=exact,hot,admm,hot_multiscale
    - jobs: res=64 data=classic,shapes pair=range(10) solver=network_simplex
    - jobs: res=128 data=classic,shapes pair=0 solver=network_simplex
    - jobs: res=64 data=classic,shapes pair=0 solver=highs,pot_emd
    - jobs: res=256 data=classic,shapes pair=0 solver=conv_sinkhorn
    - jobs: res=64,128 data=classic pair=0 solver=conv_sinkhorn solver.tuned=false
    # It needs hours, so a minute says as much as five.
    - jobs: res=64 data=classic pair=0 solver=sinkhorn limits.seconds=60
    # These are refused at once, for their licence or their memory.
    - jobs: res=64,128,256,512 data=classic,shapes pair=0 solver=gurobi
    - jobs: res=256,512 data=classic pair=0 solver=sinkhorn,pot_emd
    - jobs: res=512 data=classic pair=0 solver=network_simplex,highs
    - { round: 2, jobs: "pair=range(10) res=256 data=classic,shapes solver=exact,hot,admm,hot_multiscale" }
    - { round: 3, jobs: "pair=range(10) res=512 data=classic,shapes solver=exact,hot,hot_multiscale" }
    - { round: 4, jobs: "pair=1,2 res=512 data=classic,shapes solver=admm" }
    - { round: 4, jobs: "pair=1,2 res=128 data=classic,shapes solver=network_simplex" }
  paper:
    - jobs: >-
        res=64,128,256,512 data=classic,shapes pair=range(10)
        solver=exact,hot,admm,hot_multiscale,network_simplex,gurobi,highs,pot_emd,conv_sinkhorn,sinkhorn
