name: lgi
low_hz: 0.75
high_hz: 4.0
