name: scamps
root: data/scamps
frames: RawFrames  # or Xsub
