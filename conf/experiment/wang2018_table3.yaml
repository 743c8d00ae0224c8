# @package _global_
# Wang et al. (2018), Table 3, on their own recordings: list them in a manifest, with basal or kinetic as a condition.
# Their Baseline differs only in its landmark fitter, and has no counterpart here.
#   rppg-dl evaluate experiment=wang2018_table3 data.root=FILE.csv
defaults:
  - override /data: manifest
  - override /protocol: everyone

models:
  - {label: patch_ica_no_selection, name: patch_ica, selection: false}
  - patch_ica
protocol:
  windows_s: [whole]
