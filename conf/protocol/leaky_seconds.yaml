# LEAKY. Qiu et al. (2018): 730 of 5,839 seconds are held out at random. Longer windows include the rest.
defaults:
  - holdout

name: leaky_seconds
split: random_seconds
test_share: 0.125
windows_s: [1, whole]
