# @package _global_
# Domain adaptation on rotated moons: SVM against OTDA-SVM.
defaults:
  - override /data: moons
  - override /preset: quick

experiment: moons
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=moons solver=exact data.angle=50 data.points=10 data.repeats=1
  quick:
    - jobs: data=moons solver=exact data.angle=10,20,40,50,70,90 data.repeats=2
    - jobs: data=moons solver=exact,hot data.angle=50 data.repeats=2 data.points=15
  cpu:
    - jobs: data=moons solver=exact data.angle=10,20,40,50,70,90
    # HOT's grid has a line for each point, 200 × 200 here. Ten such solves nearly fill a job's time limit.
    - jobs: data=moons solver=exact,hot data.angle=10,20,40,50,70,90 data.points=50
  paper:
    # A job is ten solves, each with the usual limit.
    - jobs: data=moons solver=exact,hot data.angle=10,20,40,50,70,90 limits.seconds=36000
