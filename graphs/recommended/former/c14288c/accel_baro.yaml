format: 1
extends: parts/motion.yaml
about: >-
  Our detector for an accelerometer and a barometer. Boosted trees judge each impact that changes
  the posture or the height, and a rule catches the slow slump that has no impact.
inputs:
  pressure: {kind: pressure, rate: 10 Hz, worn: waist}
params:
  level: {value: 0.5, search: [-2, 3], basis: fitted on FallAllD, about: A higher score is a possible fall.}
  least_drop: {value: 5 Pa, basis: our reading, about: An impact after this loss of height (12 Pa a metre) is a candidate.}
  slump_drop: {value: 8 Pa, basis: our reading, about: A slump loses more height than going to bed. At the neck use 13 Pa.}
  storey_drop: {value: 20 Pa, basis: our reading, about: More than this is stairs or a lift.}
  slump_angle: {value: 25 deg, basis: our reading, about: A slump turns and tilts the trunk this much.}
  slump_wait: {value: 15 s, basis: our reading, about: The time that the wearer has to get up after `slump`.}
nodes:
  air:       {use: mean, x: pressure, from: -0.2 s, rate: 5 Hz}
  height:    {use: parts/height.yaml, while: impact, air: air}
  # A slide down a wall may leave the trunk upright.
  dropped:   {use: above, x: height.drop, level: $least_drop}
  settled:   {use: all_of, x: [dropped, still]}
  changed:   {use: any_of, x: [toppled, resting, settled]}
  candidate: {use: all_of, x: [impact, changed]}
  model:
    use: boosted_trees
    x: [turn, turn_end, tilt_end, sway_end, around.features, height.features]
    while: candidate
    trees: 300
    depth: 4
    learning_rate: 0.1
    model: models/accel_baro.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}
  slow:
    use: parts/slump.yaml
    pose: pose
    air: air
    onset_drop: $least_drop
    least_drop: $slump_drop
    most_drop: $storey_drop
    angle: $slump_angle
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
        - {when: slow.sinking, to: low}
      down:
        # The fall's own movement must have passed, or a fall that ends seated would cancel itself.
        - {when: risen, after: 3.4 s, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
      low:
        - {when: fell, to: down, emit: possible_fall}
        - {unless: slow.tilted, to: up}
        - {when: slow.sunk, after: 9 s, to: slumped, emit: slump, dated: onset}
        - {after: 9 s, to: up}
      slumped:
        - {when: risen, to: up, emit: recovery}
        - {after: $slump_wait, to: up, emit: fall, dated: onset}
events:
  slump: logic.slump
fitted:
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
