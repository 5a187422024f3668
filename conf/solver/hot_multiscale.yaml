# HOT, started from the solution on a coarser grid.
name: hot_multiscale
_target_: hot.baselines.HotSolver
method: hot
multiscale: true
tol: ${tol}
rtol: ${rtol}
max_iter: ${max_iter}
backend: ${backend}
device: ${device}
dtype: ${dtype}
threads: ${threads}
stopping: relative # or absolute
check_every: null
restart: true
compile: false # fuse the torch kernel with torch.compile
