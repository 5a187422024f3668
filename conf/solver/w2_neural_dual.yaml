# OTT-JAX's W2NeuralDual, for point clouds. It needs the `neural` extra.
name: w2_neural_dual
_target_: hot.baselines.W2NeuralDual
potential: icnn # or mlp
steps: 20000
batch_size: 2048
learning_rate: 1.0e-4
seed: ${seed}
