# The hold-out split, at every usual window length.
defaults:
  - holdout

name: all_windows
windows_s: [1, 4, 6, 8, 10, 30, whole]
