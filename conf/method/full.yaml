defaults:
  - /estimator/FULL@_here_
  - _self_

name: full
