format: 1
extends: parts/motion.yaml
about: >-
  Our detector for an accelerometer alone. Boosted trees judge each impact that changes the posture,
  and the alarm follows unless the wearer gets up.
params:
  level: {value: 0.75, search: [-2, 3], basis: fitted on SisFall and FallAllD, about: A higher score is a possible fall.}
nodes:
  changed:   toppled or resting
  candidate: impact and changed
  model:
    use: boosted_trees
    x: [turn, turn_end, tilt_end, sway_end, around.features]
    while: candidate
    trees: 120
    model: models/accel.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}
  # An upright trunk that moves may be that of a wearer who sits on the floor.
  off_floor:
    use: parts/getting_up.yaml
    upright_angle: $upright_angle
  risen: upright and moving and off_floor
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
      down:
        # The fall's own movement must have passed, or a fall that ends seated would cancel itself.
        - {when: risen, after: 3.4 s, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
    SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
  method: train boosted_trees, augment 4
  seed: 0
  score: {held_out: true, sensitivity: 0.9963, specificity: 0.9965}
- data: FallAllD
  worn: waist
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 4
  seed: 0
  score: {held_out: true, sensitivity: 0.9743, specificity: 0.9799}
- data: FallAllD
  worn: neck
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 4
  seed: 0
  score: {held_out: true, sensitivity: 0.9538, specificity: 0.9736}
