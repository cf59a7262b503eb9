# @package _global_
defaults:
  - override /data: model1
  - override /censoring: interval
