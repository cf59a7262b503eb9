defaults:
  - compare
  - _self_

name: paper_yvr
scenarios:
  - data=yvr censoring=right,left,interval censoring.rate=0.25,0.5 evaluation.folds=10
