defaults:
  - /estimator/WERNN@_here_
  - _self_

name: wernn
