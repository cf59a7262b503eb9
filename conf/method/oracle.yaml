defaults:
  - /estimator/Oracle@_here_
  - _self_

name: oracle
