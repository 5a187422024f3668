# @package _global_
# Circle Gaussian and CheckerBoard: HOT against OTT-JAX's W2NeuralDual.
defaults:
  - override /data: ott_circle
  - override /preset: quick

experiment: neural_dual
reference: true
hydra:
  mode: MULTIRUN

sweep:
  smoke:
    - jobs: data=ott_circle,ott_checkerboard data.points=6 solver=hot
  quick:
    - jobs: data=ott_circle,ott_checkerboard data.points=24 solver=exact
    - jobs: data=ott_circle,ott_checkerboard data.points=24 solver=hot tol=1e-6,1e-7
    - jobs: >-
        data=ott_circle,ott_checkerboard data.points=24
        solver=w2_neural_dual solver.potential=icnn,mlp solver.steps=50 solver.batch_size=128
  cpu:
    - jobs: data=ott_circle,ott_checkerboard solver=exact
    - jobs: tol=1e-6,1e-7 data=ott_circle,ott_checkerboard solver=hot
    # A tenth of the paper's steps, at ten times its learning rate, on smaller batches.
    - jobs: >-
        data=ott_circle,ott_checkerboard solver=w2_neural_dual solver.potential=icnn,mlp
        solver.steps=2000 solver.batch_size=128 solver.learning_rate=1e-3
  paper:
    - jobs: data=ott_circle,ott_checkerboard solver=exact
    - jobs: tol=1e-6,1e-7 data=ott_circle,ott_checkerboard solver=hot max_iter=1000000
    # The paper's own training takes 4467 s, past its usual limit.
    - jobs: data=ott_circle,ott_checkerboard solver=w2_neural_dual solver.potential=icnn,mlp limits.seconds=10800
