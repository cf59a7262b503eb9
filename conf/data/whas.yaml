kind: whas
