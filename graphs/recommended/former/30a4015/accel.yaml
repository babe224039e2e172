format: 1
extends: parts/motion.yaml
about: >-
  Our detector for an accelerometer alone. Boosted trees judge each impact that changes the posture,
  and the alarm follows unless the wearer gets up.
params:
  level: {value: 0.75, search: [-2, 3], basis: fitted on SisFall and FallAllD, about: A higher score is a possible fall.}
nodes:
  changed:   {use: any_of, x: [toppled, resting]}
  candidate: {use: all_of, x: [impact, changed]}
  model:
    use: boosted_trees
    x: [turn, turn_end, tilt_end, sway_end, around.features]
    while: candidate
    trees: 120
    model: models/accel.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
      down:
        # The fall's own movement must have passed, or a fall that ends seated would cancel itself.
        - {when: risen, after: 3.4 s, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
