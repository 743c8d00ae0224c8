name: sharma
peak_tracking: true
segment_s: 4
motion_threshold: 0.01  # face widths
expression_threshold: 0.005  # face widths
area: face  # or cheeks
rows: 8
columns: 5
low_hz: 0.75
high_hz: 4.0
