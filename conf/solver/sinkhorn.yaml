# POT's log-domain Sinkhorn on the full cost matrix.
name: sinkhorn
_target_: hot.baselines.Sinkhorn
regularisation: 1.0e-4 # λ as a share of the median cost
tol: ${tol}
max_iter: ${max_iter}
device: ${device}
time_limit: null # null: just under limits.seconds
