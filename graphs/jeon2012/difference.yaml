format: 1
extends: impact.yaml
about: >-
  Jeon's second rule. Both impacts, and a difference between the two sensors, which a body that
  turns has and a body that jumps has not.
departures:
  - The paper's z is our forward axis, and the difference is absolute.
  - Sum_diff_Z is a plain sum at 128 Hz. We hold its 15 as the integral 15/128 g*s, so that other rates agree.
  - >-
    The flow chart is missing from our copy, so we require all four thresholds. Diff_Z is any peak that is
    the highest within 0.25 s, where the paper takes the highest of the trial.
params:
  diff_level: {value: 1.25 g, search: [0.2 g, 2 g], basis: published, about: diff_Z}
  sum_level: {value: 0.1171875 g*s, search: [0.02 g*s, 0.3 g*s], basis: published, about: Sum_diff_Z}
nodes:
  # Section II.C
  signed:     upper.z - lower.z
  diff_z:     abs(signed)
  sharp:      peak(diff_z, level=$diff_level, within=0.25 s)
  sum_diff_z: integral(diff_z, -0.25 s .. 0.25 s)
  broad:      sum_diff_z > $sum_level
  turning:    sharp and broad
  turned:     sometime(turning, -$within .. $within)
  all:        both and turned
events:
  fall: {when: all}
