# @package _global_
# Sharma et al. (2018), Table I: 4 s windows of MMSE-HR. Its SAMC row is quoted from tulyakov2016_table4.
#   rppg-dl evaluate experiment=sharma2018_table1 data.root=DIR
defaults:
  - override /data: mmse_hr
  - override /protocol: everyone

models:
  - green
  - {label: ica_2010, name: ica, filters: false}
  - samc
  - {label: sharma_no_tracking, name: sharma, peak_tracking: false}
  - sharma
protocol:
  windows_s: [4]
