# @package _global_
# Time and memory against resolution, and true error against time, on the paper's first pair of ClassicImages.
defaults:
  - override /data: classic_paper
  - override /preset: quick

experiment: scaling
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: study=resolution solver=hot res=8,12
    - jobs: study=tolerance solver=hot res=8 tol=1e-3,1e-6
  quick:
    - jobs: study=resolution solver=exact,hot,admm,hot_multiscale res=32,64,128
    - jobs: study=resolution solver=network_simplex,pot_emd res=16,32
    - jobs: study=tolerance res=32 solver=hot,admm tol=1e-4,1e-5,1e-6
    - jobs: study=tolerance res=32 solver=exact,hot_multiscale,network_simplex,pot_emd,highs
    - jobs: study=tolerance res=32 solver=conv_sinkhorn solver.regularisation=1e-2,1e-3
    - jobs: study=tolerance res=32 solver=sinkhorn solver.regularisation=1e-2
  cpu:
    - jobs: study=resolution solver=exact,hot,admm,hot_multiscale res=32,64,128,256,512
    - jobs: study=resolution solver=network_simplex res=32,64,128
    - jobs: study=resolution solver=conv_sinkhorn res=32,64,128,256
    - jobs: study=resolution solver=highs,pot_emd res=16,32,64
    - jobs: study=resolution solver=sinkhorn solver.regularisation=1e-2 res=8,16,32
    - jobs: study=tolerance res=64 solver=hot,admm,hot_multiscale tol=1e-4,1e-5,1e-6,1e-7,1e-8
    - jobs: study=tolerance res=64 solver=exact,network_simplex,pot_emd
    - jobs: study=tolerance res=64 solver=highs tol=1e-3,1e-6
    - jobs: study=tolerance res=64 solver=conv_sinkhorn solver.regularisation=1e-2,1e-3,1e-4
    - jobs: study=tolerance res=64 solver=sinkhorn solver.regularisation=1e-2 limits.seconds=60
  paper:
    - jobs: >-
        study=resolution res=16,32,64,128,256,512
        solver=exact,hot,admm,hot_multiscale,network_simplex,gurobi,highs,pot_emd,conv_sinkhorn,sinkhorn
    - jobs: study=tolerance res=64 solver=hot,admm,hot_multiscale,gurobi,highs tol=1e-3,1e-4,1e-5,1e-6,1e-7,1e-8
    - jobs: study=tolerance res=64 solver=exact,network_simplex,pot_emd
    - jobs: study=tolerance res=64 solver=conv_sinkhorn,sinkhorn solver.regularisation=1e-2,1e-3,1e-4
