# The exact optimum, which is every other solver's reference.
name: exact
_target_: hot.baselines.HotSolver
method: exact
rtol: ${rtol}
max_iter: ${max_iter}
backend: ${backend}
device: ${device}
dtype: ${dtype}
threads: ${threads}
