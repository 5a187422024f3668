# HiGHS's interior point on the reduced model, without crossover.
name: highs
_target_: hot.baselines.Highs
tol: ${tol}
threads: ${threads}
time_limit: null # null: just under limits.seconds
