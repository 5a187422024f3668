# @package _global_
# The main table: every solver on the paper's own pictures and pairs.
defaults:
  - override /preset: quick

experiment: dotmark
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=classic_paper res=8 pair=0 solver=exact,hot,admm,network_simplex
  quick:
    - jobs: data=classic_paper,shapes_paper res=64 pair=0,1 solver=exact,hot,admm,hot_multiscale
    - jobs: data=classic_paper,shapes_paper res=128 pair=0 solver=exact,hot,admm,hot_multiscale
    - jobs: data=classic_paper,shapes_paper res=64 pair=0 solver=network_simplex,conv_sinkhorn,gurobi
    - jobs: data=classic_paper res=32 pair=0 solver=exact,hot,highs,pot_emd
  cpu:
    - jobs: >-
        res=64,128 data=classic_paper,shapes_paper pair=range(10)
        solver=exact,hot,admm,hot_multiscale,conv_sinkhorn
    - jobs: res=256,512 data=classic_paper,shapes_paper pair=0 solver=exact,hot,admm,hot_multiscale
    # The Sinkhorns run in torch, so HOT does too.
    - jobs: res=64 data=classic_paper,shapes_paper pair=range(10) solver=hot backend=torch device=cpu
    - jobs: res=128 data=classic_paper,shapes_paper pair=0,1,2 solver=hot backend=torch device=cpu
    - jobs: res=64 data=classic_paper,shapes_paper pair=range(10) solver=network_simplex
    - jobs: res=128 data=classic_paper,shapes_paper pair=0 solver=network_simplex
    - jobs: res=64 data=classic_paper,shapes_paper pair=0 solver=highs,pot_emd
    - jobs: res=256 data=classic_paper,shapes_paper pair=0 solver=conv_sinkhorn
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=0 solver=conv_sinkhorn solver.tuned=false
    # Long enough to show its memory.
    - jobs: res=256 data=classic_paper pair=0 solver=conv_sinkhorn solver.tuned=false limits.seconds=15
    # It needs hours, so a minute says as much as five.
    - jobs: res=64 data=classic_paper pair=0 solver=sinkhorn limits.seconds=60
    # These are refused at once, for their licence or their memory.
    - jobs: res=64,128,256,512 data=classic_paper,shapes_paper pair=0 solver=gurobi
    - jobs: res=256,512 data=classic_paper pair=0 solver=sinkhorn,pot_emd
    - jobs: res=512 data=classic_paper pair=0 solver=network_simplex,highs
    - round: 2
      jobs: pair=range(10) res=256 data=classic_paper,shapes_paper solver=exact,hot,admm,hot_multiscale
    - round: 3
      jobs: pair=range(10) res=512 data=classic_paper,shapes_paper solver=exact,hot,admm,hot_multiscale
  paper:
    - jobs: >-
        res=64,128,256,512 data=classic_paper,shapes_paper pair=range(10)
        solver=exact,hot,admm,hot_multiscale,network_simplex,gurobi,highs,pot_emd,conv_sinkhorn,sinkhorn
    - jobs: >-
        res=64,128,256,512 data=classic_paper,shapes_paper pair=range(10)
        solver=conv_sinkhorn solver.tuned=false
