# On every GPU. For CPU processes: trainer.accelerator=cpu trainer.devices=2
defaults:
  - cpu
  - _self_

accelerator: auto
devices: auto
strategy: ddp
