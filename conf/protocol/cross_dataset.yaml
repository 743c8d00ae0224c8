# One model per training set, each tested on the held-out subjects of all of them, and on test_data.
defaults:
  - holdout

name: cross_dataset
split: cross_dataset
