name: patch_ica
selection: true  # false lets every triangle vote
min_skin: 0.7
stable_share: 0.5
area_power: 1.0  # 0.5 is equation 8 as printed
level_noise: true
pairs: 500
seed: 0
low_hz: 0.7
high_hz: 4.0
