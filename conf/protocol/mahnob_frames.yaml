# Li et al. (2014) and those who follow them: one rate from frames 306-2135 of each MAHNOB-HCI video.
defaults:
  - holdout

name: mahnob_frames
split: none
frames: [306, 2135]
windows_s: [whole]
