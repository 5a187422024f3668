# @package _global_
# Time against size for volumes, the earth mover's distance and unequal masses, beside their peers.
# The benchmark runs the jobs of `cpu`. A penalty is the cost of a sixteenth of the side.
defaults:
  - override /solver: exact
  - override /preset: quick

experiment: beyond
benchmark: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: study=volumes data=volumes res=4 solver=exact
    - jobs: study=cityblock metric=cityblock res=8 solver=exact,network_simplex
  quick:
    - jobs: study=volumes data=brain res=16,32 solver=exact
    - jobs: study=cityblock metric=cityblock res=32,64,128 solver=exact,network_simplex
    - jobs: study=euclidean metric=euclidean res=16,32 solver=exact,pot_emd
    - jobs: study=unequal mass=0.9 res=16,32 solver=exact,pot_emd
  cpu: &all
    - jobs: study=volumes data=brain res=16,32,64,128 solver=exact
    - jobs: study=cityblock metric=cityblock res=32,64,128,256,512 solver=exact
    - jobs: study=cityblock metric=cityblock res=32,64,128,256 solver=network_simplex
    - jobs: study=euclidean metric=euclidean res=32,64,128,256 solver=exact
    - jobs: study=euclidean metric=euclidean res=128,256,512 solver=exact rtol=1e-3
    - jobs: study=euclidean metric=euclidean res=32,64 solver=pot_emd
    - jobs: study=unequal mass=0.9 res=32,64,128,256,512 solver=exact
    - jobs: study=unequal mass=0.9 res=32,64 solver=pot_emd
    - jobs: study=unequal penalty=4 res=32 solver=exact
    - jobs: study=unequal penalty=64 res=128 solver=exact
    - jobs: study=unequal penalty=1024 res=512 solver=exact
  paper: *all
