# @package _global_
# HOT on a GPU and on the CPU, and its two back ends. Without a GPU those rows are skipped.
defaults:
  - override /preset: quick

experiment: devices
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: solver=hot data=classic_paper res=8 backend=numba device=cpu
    - jobs: solver=hot data=classic_paper res=8 backend=torch device=cuda
  quick:
    - jobs: solver=hot data=classic_paper res=64 backend=numba device=cpu
    - jobs: solver=hot data=classic_paper res=64 backend=torch device=cpu,cuda
    - jobs: solver=hot data=classic_paper res=64 backend=torch device=cpu dtype=float32
  cpu:
    - jobs: solver=hot res=64,128,256 data=classic_paper,shapes_paper backend=numba device=cpu
    - jobs: solver=hot res=64,128 data=classic_paper,shapes_paper backend=torch device=cpu
    - jobs: solver=hot res=128,256,512 data=classic_paper,shapes_paper backend=torch device=cuda
  paper:
    - jobs: solver=hot res=128,256,512 data=classic_paper,shapes_paper pair=range(10) backend=numba device=cpu
    - jobs: solver=hot res=128,256,512 data=classic_paper,shapes_paper pair=range(10) backend=torch device=cpu,cuda
    - jobs: >-
        solver=hot res=128,256,512 data=classic_paper,shapes_paper pair=0
        backend=torch device=cpu,cuda dtype=float32
