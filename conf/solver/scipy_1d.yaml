# scipy.stats.wasserstein_distance: W1 in one dimension.
name: scipy_1d
_target_: hot.baselines.Scipy1d
