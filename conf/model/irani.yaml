name: irani
components: 5
trend_s: 10.0
low_hz: 0.75
high_hz: 5.0
