# @package _global_
defaults:
  - override /data: whas

evaluation:
  folds: 5
