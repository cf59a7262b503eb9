# The five paper_* studies in one report. It shares their cells.
defaults:
  - compare
  - _self_

name: paper
replications: 200
scenarios:
  - data=model1,model2 data.error=normal,t3 censoring=right,left,interval censoring.scheme=printed censoring.rate=0.25,0.5
  - data=whas evaluation.folds=10
  - data=yvr censoring=right,left,interval censoring.rate=0.25,0.5 evaluation.folds=10
