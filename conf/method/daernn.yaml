defaults:
  - /estimator/DAERNN@_here_
  - _self_

name: daernn
