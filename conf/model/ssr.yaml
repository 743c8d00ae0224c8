name: ssr
segment_s: 1.0
low_hz: 0.75
high_hz: 4.0
