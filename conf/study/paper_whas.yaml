defaults:
  - compare
  - _self_

name: paper_whas
scenarios:
  - data=whas evaluation.folds=10
