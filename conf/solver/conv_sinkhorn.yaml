# Separable log-domain Sinkhorn, in torch.
name: conv_sinkhorn
_target_: hot.baselines.ConvolutionalSinkhorn
regularisation: 1.0e-4 # λ as a share of the median cost
tuned: true # false: the paper's plain iteration
tol: ${tol}
max_iter: ${max_iter}
device: ${device}
time_limit: null # null: just under limits.seconds
