# @package _global_
# Wang et al. (2018), Tables 3 and 4, on simulated video. See docs/models/patch_ica.md.
defaults:
  - override /data: synthetic

data:
  subjects: 18
  duration_s: 24
  scenario: [occlusion, head_turns]
  scene: {pulse_amplitude: 0.006}

protocol:
  windows_s: [6, 12]

models:
  - lam
  - patch_ica
  - {label: patch_ica_no_selection, name: patch_ica, selection: false}
  - {label: patch_ica_equation_8, name: patch_ica, area_power: 0.5}
  - {label: patch_ica_no_levelling, name: patch_ica, levelling: 0}
