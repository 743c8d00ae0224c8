name: li
rectify: true
step: 0.003  # of the NLMS filter
dropped_share: 0.05
low_hz: 0.7
high_hz: 4.0
