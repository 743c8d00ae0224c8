name: balakrishnan
components: 5
dropped_share: 0.25
low_hz: 0.75
high_hz: 5.0
