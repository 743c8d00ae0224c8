name: chrom
segment_s: 1.6
low_hz: 0.75
high_hz: 4.0
