# @package _global_
# Tulyakov et al. (2016), Table 3: the self-adapting mask against a fixed one, on MMSE-HR.
#   rppg-dl evaluate experiment=tulyakov2016_table3 data.root=DIR
defaults:
  - override /data: mmse_hr
  - override /protocol: everyone

models:
  - {label: adaptive_20, name: samc, mask: adaptive, percentile: 20}
  - {label: adaptive_40, name: samc, mask: adaptive, percentile: 40}
  - {label: adaptive_60, name: samc, mask: adaptive, percentile: 60}
  - {label: adaptive_80, name: samc, mask: adaptive, percentile: 80}
  - {label: adaptive_100, name: samc, mask: adaptive, percentile: 100}
  - {label: fixed_20, name: samc, mask: fixed, percentile: 20}
  - {label: fixed_40, name: samc, mask: fixed, percentile: 40}
  - {label: fixed_60, name: samc, mask: fixed, percentile: 60}
  - {label: fixed_80, name: samc, mask: fixed, percentile: 80}
  - {label: fixed_100, name: samc, mask: fixed, percentile: 100}
protocol:
  windows_s: [whole]
