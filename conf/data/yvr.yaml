kind: yvr
