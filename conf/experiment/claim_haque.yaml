# @package _global_
# Haque et al. (2016), Tables II and III, on simulated video with no colour pulse. See docs/models/haque.md.
defaults:
  - override /data: synthetic

data:
  subjects: 6
  duration_s: 20
  scenario: [still, expressions, head_turns, poor_views]
  scene: {pulse_amplitude: 0, bcg_px: 0.25}

protocol:
  windows_s: [10]

models:
  - balakrishnan
  - irani
  - haque
  - {label: haque_no_gate, name: haque, quality_gate: false}
  - {label: haque_corners, name: haque, points: corners}
  - {label: haque_corners_no_gate, name: haque, points: corners, quality_gate: false}
  - {label: haque_landmarks, name: haque, points: landmarks}
  - {label: haque_landmarks_no_gate, name: haque, points: landmarks, quality_gate: false}
