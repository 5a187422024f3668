# @package _global_
# HOT against ADMM under the absolute KKT residual. The runs without restarts are for the O(1/k) bound.
defaults:
  - override /preset: quick

experiment: absolute_kkt
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: solver=hot,admm data=classic_paper res=8 solver.stopping=absolute max_iter=2000
    - jobs: solver=hot data=classic_paper res=8 solver.stopping=absolute solver.restart=false max_iter=2000
  quick:
    - jobs: solver=hot,admm data=classic_paper,shapes_paper res=32 solver.stopping=absolute max_iter=30000
    - jobs: solver=hot,admm data=classic_paper res=32 solver.stopping=absolute solver.restart=false max_iter=10000
  cpu:
    - jobs: solver=hot data=classic_paper,shapes_paper res=64 pair=range(10) solver.stopping=absolute max_iter=100000
    - jobs: solver=admm data=classic_paper,shapes_paper res=64 pair=0,1,2 solver.stopping=absolute max_iter=100000
    - jobs: solver=hot,admm data=classic_paper res=64 solver.stopping=absolute solver.restart=false max_iter=20000
    - round: 2
      jobs: solver=hot data=classic_paper,shapes_paper res=128 pair=range(10) solver.stopping=absolute max_iter=1000000
    - round: 2
      jobs: solver=admm data=classic_paper,shapes_paper res=128 pair=0 solver.stopping=absolute max_iter=100000
  paper:
    # The paper's own ADMM runs for 9100 s at 256 × 256, past its usual limit.
    - jobs: >-
        res=64,128,256 data=classic_paper,shapes_paper pair=range(10) solver=hot,admm
        solver.stopping=absolute max_iter=1000000 limits.seconds=10800
    - jobs: solver=hot,admm data=classic_paper res=64 solver.stopping=absolute solver.restart=false max_iter=100000
