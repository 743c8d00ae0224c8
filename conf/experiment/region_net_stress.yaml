# @package _global_
# Error and coverage by simulated skin tone, motion, light and bit rate. See docs/model-card.md.
defaults:
  - override /data: synthetic

data:
  subjects: 12
  seed: 3
  scenario: [still, talking, head_turns, nodding, dim, flicker, light_steps, kbit_200, kbit_50, kbit_15]

protocol:
  windows_s: [10]

models: [region_net, pos, chrom]
