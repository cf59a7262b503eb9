# How near the fit comes to the true expectiles.
name: recovery
scenarios:
  - data=model1 data.error=normal,t3 censoring=right,left,interval
  - data=model1 data.error=t3 data.n=4000 censoring=right censoring.scheme=fixed censoring.rate=0.4
methods: [daernn]
