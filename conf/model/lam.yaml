name: lam
pairs: 500
min_ratio: 2.0  # of a pair's highest peak to its second
level_noise: true
seed: 0
low_hz: 0.7
high_hz: 4.0
