# @package _global_
data:
  kind: model1
  error: normal # or t3
  n: 1000
censoring:
  kind: interval
  spread: 2.0
