# @package _global_
# Tulyakov et al. (2016), Tables 3 and 4, on simulated video. See docs/models/samc.md.
defaults:
  - override /data: synthetic

data:
  subjects: 18
  duration_s: 24
  scenario: [expressions, talking]
  scene: {pulse_amplitude: 0.006}

protocol:
  windows_s: [4, 6, 8]
  isolate_windows: true

models:
  - chrom
  - samc
  - {label: samc_no_levelling, name: samc, levelling: 0}
  - {label: samc_adaptive_20, name: samc, percentile: 20}
  - {label: samc_fixed_20, name: samc, mask: fixed, percentile: 20}
  - {label: samc_fixed_60, name: samc, mask: fixed, percentile: 60}
  - {label: samc_fixed_80, name: samc, mask: fixed, percentile: 80}
  - {label: samc_fixed_100, name: samc, mask: fixed, percentile: 100}
