name: constant
bpm: 80.0  # until it has seen a training set
