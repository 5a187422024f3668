# Gurobi's barrier on the reduced model, without crossover.
name: gurobi
_target_: hot.baselines.Gurobi
tol: ${tol}
threads: ${threads}
time_limit: null # null: just under limits.seconds
