# @package _global_
# Gurobi's accuracy beside HOT's, at sizes that the licence in its wheel allows. That licence forbids
# publishing times, so these records hold none.
defaults:
  - override /preset: quick

experiment: gurobi_accuracy
reference: true
timed: false
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=classic_paper res=6 solver=gurobi
  quick:
    - jobs: data=classic_paper,shapes_paper res=10 solver=gurobi,hot
  cpu: &all
    - jobs: res=8,10 data=classic_paper,shapes_paper pair=range(10) solver=gurobi,hot
  paper: *all
