kind: interval
