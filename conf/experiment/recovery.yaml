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
    - jobs: data=classic_paper res=8 pair=0 solver=hot,network_simplex
  quick:
    - jobs: data=classic_paper,shapes_paper res=64,128 pair=0 solver=exact,hot,admm
    - jobs: data=classic_paper,shapes_paper res=64 pair=0 solver=network_simplex,conv_sinkhorn,gurobi
  cpu:
    - jobs: res=64,128,256,512 data=classic_paper,shapes_paper pair=0 solver=exact,hot,admm
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=0 solver=network_simplex,conv_sinkhorn,gurobi
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=0 solver=conv_sinkhorn solver.tuned=false
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=0 solver=hot,admm backend=torch device=cpu
    # It needs hours, so a minute says as much as five.
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=0 solver=sinkhorn limits.seconds=60
  paper:
    - jobs: >-
        res=64,128 data=classic_paper,shapes_paper pair=range(10)
        solver=exact,hot,admm,network_simplex,gurobi,highs,conv_sinkhorn,sinkhorn
    - jobs: res=64,128 data=classic_paper,shapes_paper pair=range(10) solver=conv_sinkhorn solver.tuned=false
