# LEMON's network simplex on the reduced model.
name: network_simplex
_target_: hot.baselines.NetworkSimplex
