name: lam
pairs: 500
min_ratio: 2.0  # of a pair's highest peak to its second
levelling: 1.5  # the steepest fall of the noise's power with frequency that is undone; 0 for none
seed: 0
low_hz: 0.7
high_hz: 4.0
