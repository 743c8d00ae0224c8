# LEAKY. Qiu et al. (2018) on MAHNOB-HCI: a random half of the videos is trained on, and all are tested.
defaults:
  - holdout

name: leaky_videos
split: random_videos
test_share: 0.5
windows_s: [whole]
