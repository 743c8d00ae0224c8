name: pbv
red: 0.33  # the pulse's colour signature
green: 0.77
blue: 0.53
low_hz: 0.75
high_hz: 4.0
