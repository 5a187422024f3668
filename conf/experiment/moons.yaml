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
  cpu:
    - jobs: data=moons solver=exact data.angle=10,20,40,50,70,90
    # Cross-validation on the source ties. This shows how much its choice matters.
    - &untuned
      jobs: data=moons solver=exact data.angle=10,20,40,50,70,90 study=untuned data.svm.C=1 data.svm.gamma=1
  paper:
    # A job is ten solves, each with the usual limit.
    - jobs: data=moons solver=exact,hot data.angle=10,20,40,50,70,90 limits.seconds=36000
    - *untuned
