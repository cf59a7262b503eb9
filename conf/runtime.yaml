# Hydra's own settings. The configs that runs write include this file too.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

hydra:
  output_subdir: null
  run:
    dir: ${outputs}/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${hydra.run.dir}
  job:
    name: daernn
  callbacks:
    preflight:
      _target_: daernn.experiments.composition.Preflight
