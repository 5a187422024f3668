# @package _global_
# Both colour-transfer figures, and the gallery of data sets.
# HOT converges slowly on K-means bins, so it stops at 1e-5, as `hot color --mode paper` does.
defaults:
  - override /data: photos
  - override /preset: quick

experiment: color
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=photos solver=hot study=head data.size=32 data.bins=8
    - jobs: task=gallery data=shapes_paper res=16
  quick:
    - jobs: data=photos solver=hot,exact tol=1e-5 study=head data.image=chelsea data.palette=rocket data.bins=32
    - jobs: data=photos solver=hot tol=1e-5 study=more data.image=astronaut data.palette=coffee data.bins=32
    - jobs: task=gallery data=classic_paper,shapes_paper res=128
  cpu: &all
    - jobs: data=photos solver=hot,exact tol=1e-5 study=head data.image=chelsea data.palette=rocket
    - jobs: data=photos solver=hot,exact tol=1e-5 study=head data.image=rocket data.palette=coffee
    - jobs: data=photos solver=hot tol=1e-5 study=more data.image=astronaut data.palette=coffee
    - jobs: data=photos solver=hot tol=1e-5 study=more data.image=coffee data.palette=astronaut
    - jobs: data=photos solver=hot tol=1e-5 study=more data.image=coffee data.palette=rocket
    - jobs: task=gallery data=classic_paper,shapes_paper res=128
  paper: *all
