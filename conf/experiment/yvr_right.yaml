# @package _global_
defaults:
  - override /data: yvr
  - override /censoring: right
