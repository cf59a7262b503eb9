defaults:
  - compare
  - _self_

name: paper_right
replications: 200
scenarios:
  - data=model1,model2 data.error=normal,t3 censoring=right censoring.scheme=printed censoring.rate=0.25,0.5
