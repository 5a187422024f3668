# POT's network simplex on the full cost matrix.
name: pot_emd
_target_: hot.baselines.PotEmd
max_iter: ${max_iter}
