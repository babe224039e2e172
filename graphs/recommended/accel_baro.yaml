format: 1
extends: parts/motion.yaml
about: >-
  Our detector for an accelerometer and a barometer. Boosted trees judge each impact that changes
  the posture or the height, and a rule catches the slow slump that has no impact. While the
  barometer is missing, the trees of recommended/accel judge instead.
inputs:
  pressure: {kind: pressure, rate: 10 Hz, worn: waist, optional: true}
params:
  level: {value: 0.5, search: [-2, 3], basis: fitted on FallAllD, about: A higher score is a possible fall.}
  accel_only_level: {value: 0.75, basis: fitted on SisFall and FallAllD, about: The same while the barometer is missing.}
  least_drop: {value: 5 Pa, basis: our reading, about: An impact after this loss of height (12 Pa a metre) is a candidate.}
  slump_drop: {value: 8 Pa, basis: our reading, about: A slump loses more height than going to bed. At the neck use 13 Pa.}
  storey_drop: {value: 20 Pa, basis: our reading, about: More than this is stairs or a lift.}
  slump_angle: {value: 25 deg, basis: our reading, about: A slump turns and tilts the trunk this much.}
  slump_wait: {value: 15 s, basis: our reading, about: The time that the wearer has to get up after `slump`.}
nodes:
  air:       mean(pressure, from=-0.2 s, rate=5 Hz)
  height:    {use: parts/height.yaml, while: impact}
  # A slide down a wall may leave the trunk upright.
  dropped:   height.drop > $least_drop
  settled:   dropped and still
  changed:   toppled or resting or settled
  candidate: impact and changed
  model:
    use: boosted_trees
    x: [turn, turn_end, tilt_end, sway_end, around.features, height.features]
    while: candidate
    trees: 300
    depth: 4
    learning_rate: 0.1
    model: models/accel_baro.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}
  accel_only: not fell.present
  accel_only_asked: candidate and accel_only
  accel_only_model:
    use: boosted_trees
    x: [turn, turn_end, tilt_end, sway_end, around.features]
    while: accel_only_asked
    model: models/accel.npz
  accel_only_fell: {use: above, x: accel_only_model.score, level: $accel_only_level, while: accel_only_asked}
  either_fell:  fell or accel_only_fell
  either_score: select(accel_only_fell, accel_only_model.score, model.score)
  slow:
    use: parts/slump.yaml
    onset_drop: $least_drop
    least_drop: $slump_drop
    most_drop: $storey_drop
    angle: $slump_angle
  # An upright trunk that moves may be that of a wearer who sits on the floor.
  off_floor:
    use: parts/getting_up.yaml
    fell: either_fell
    upright_angle: $upright_angle
  risen: upright and moving and off_floor
  logic:
    use: state_machine
    states:
      up:
        - {when: either_fell, to: down, emit: possible_fall}
        - {when: slow.sinking, to: low}
      down:
        # The fall's own movement must have passed, or a fall that ends seated would cancel itself.
        - {when: risen, after: 3.4 s, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
      low:
        - {when: either_fell, to: down, emit: possible_fall}
        - {unless: slow.tilted, to: up}
        - {when: slow.sunk, after: 9 s, to: slumped, emit: slump, dated: onset}
        - {after: 9 s, to: up}
      slumped:
        - {when: risen, to: up, emit: recovery}
        - {after: $slump_wait, to: up, emit: fall, dated: onset}
events:
  possible_fall: {details: {score: either_score}}
  slump: logic.slump
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
    SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
  method: the model of recommended/accel, for when the barometer is missing
- data: FallAllD
  worn: waist
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 4
  seed: 0
  score: {held_out: true, sensitivity: 0.9904, specificity: 0.9754}
- data: FallAllD
  worn: neck
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 4
  seed: 0
  score: {held_out: true, sensitivity: 0.9759, specificity: 0.9772}
