# @package tune
defaults_first: false
space:
  depth: [2, 3, 4]
  width: [16, 32, 64]
  learning_rate: [0.01, 0.1]
  dropout: [0.1, 0.2, 0.3]
  epochs: [50, 100]
  batch_size: [64, 128, 256]
