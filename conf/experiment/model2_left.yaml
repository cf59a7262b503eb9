# @package _global_
defaults:
  - override /data: model2
  - override /censoring: left
