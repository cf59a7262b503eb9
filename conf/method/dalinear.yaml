defaults:
  - /estimator/DALinear@_here_
  - _self_

name: dalinear
