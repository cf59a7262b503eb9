kind: left
