name: patch_ica
selection: true  # false lets every triangle vote
min_skin: 0.7
stable_share: 0.5
area_power: 1.0  # 0.5 is equation 8 as printed
levelling: 1.5  # the steepest fall of the noise's power with frequency that is undone; 0 for none
pairs: 500
seed: 0
low_hz: 0.7
high_hz: 4.0
