# Generalised ADMM with ρ = 1.7, under HOT's rules for σ.
name: admm
_target_: hot.baselines.HotSolver
method: admm
multiscale: false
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
