# The split or the folds that the data set's authors give.
defaults:
  - holdout

name: official
split: official
