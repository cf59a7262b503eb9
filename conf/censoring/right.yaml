kind: right
