# Every recording is tested on. For models that were trained elsewhere, or not at all.
defaults:
  - holdout

name: everyone
split: none
