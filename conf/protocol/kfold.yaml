# Each subject is tested on once, by a model that was trained on the other folds.
defaults:
  - holdout

name: kfold
split: kfold
