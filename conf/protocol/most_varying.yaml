# Tulyakov et al. (2016): short windows, each on its own, of the 20% of recordings that vary most.
defaults:
  - holdout

name: most_varying
split: none
most_varying: 0.2
windows_s: [4, 6, 8]
isolate_windows: true
