defaults:
  - compare
  - _self_

name: paper_interval
replications: 200
scenarios:
  - data=model1,model2 data.error=normal,t3 censoring=interval censoring.scheme=printed censoring.rate=0.25,0.5
