# @package _global_
# Wang et al. (2018), Table 4: MAHNOB-HCI. Their well-estimation rate is within_5.
# Their Baseline differs only in its landmark fitter, and has no counterpart here.
#   rppg-dl evaluate experiment=wang2018_table4 data.root=DIR
defaults:
  - override /data: mahnob_hci
  - override /protocol: mahnob_frames

models:
  - {label: ica_2011, name: ica}
  - li
  - lam
  - {label: patch_ica_no_selection, name: patch_ica, selection: false}
  - patch_ica
data:
  lead: EXG2
