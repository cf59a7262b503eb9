# @package tune
defaults_first: true
space:
  depth: [1, 2, 3, 4]
  width: [16, 32, 64]
  activation: [silu, gelu, relu, tanh]
  learning_rate: { low: 0.005, high: 0.08, log: true }
  shrinkage: { low: 0.1, high: 10.0, log: true }
