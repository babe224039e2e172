format: 1
about: >-
  Our detector for an accelerometer that is worn all day, anywhere from the waist to the neck.
  Boosted trees judge each impact, and the alarm follows unless the wearer gets up.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
params:
  level: {value: 2, search: [-2, 5], basis: fitted, about: A higher score is a possible fall.}
  impact_level: {value: 1.3 g, basis: our reading, about: A lower peak is no candidate.}
  upright_angle: {value: 40 deg, basis: our reading, about: A wearer who walks away is within this.}
  standing_angle: {value: 25 deg, basis: our reading, about: A wearer who stands up and stays is within this.}
  confirmation: {value: 25 s, basis: our reading, about: The time that the wearer has to get up.}
  mounting: {value: given, choices: [given, learned], about: Whether the upright direction is learned from walking.}
  handling: {value: rule, choices: [rule, learned], about: 'With `learned`, a model of handling can also cancel an alarm.'}
  handling_level: {value: -4, basis: fitted, about: A lower score of `handling_model` is a sensor in a hand.}
nodes:
  upright_accel: {use: parts/mounting.yaml, mounting: $mounting, pause: $confirmation + 35 s}
  # Each 0.2 s is summed up in a few numbers. The roots are taken at that slow rate.
  square:    dot(accel, accel)
  pose:      mean(upright_accel, from=-0.2 s, rate=5 Hz)
  most:      maximum(square, from=-0.2 s, rate=5 Hz)
  least:     minimum(square, from=-0.2 s, rate=5 Hz)
  highest:   sqrt(most)
  lowest:    sqrt(least)
  shake:     highest - lowest
  load:      magnitude(pose)
  drift:     derivative(pose)
  sway:      magnitude(drift)
  change:    derivative(load)
  bounce:    abs(change)
  # The slow part of the load is gravity, as this sensor measures it.
  weight:    smooth(load, time_constant=4 s)
  lift:      load - weight
  speed:     leaky_integral(lift, time_constant=1 s)
  height:    leaky_integral(speed, time_constant=1 s)

  # A peak that a higher one follows within 2 s is a step on the way to it.
  peak:      peak(highest, level=$impact_level, within=0.4 s)
  while_peak:
    while: peak
    nodes:
      next:      maximum(highest, 0 s .. 2 s)
      outdone:   next > highest
      impact:    not outdone
  # The model is not asked if the posture and the movement go on as they were.
  while_impact:
    while: impact
    nodes:
      before:    mean(pose, -2.6 s .. -1.4 s)
      after:     mean(pose, 0.4 s .. 1.2 s)
      end:       mean(pose, 0.8 s .. 2 s)
      turn:      angle_between(before, after)
      turned:    turn > 20 deg
      tilt_end:  tilt(end, against=length)
      lying:     tilt_end > 50 deg
      later:     maximum(highest, 1 s .. 2 s)
      fading:    highest - later
      stopped:   fading > 0.4 g
  changed:   stopped or turned or lying
  candidate: impact and changed
  around:
    use: parts/trunk_features.yaml
    while: candidate
  model:
    use: boosted_trees
    x: [turn, tilt_end, around.features]
    while: candidate
    trees: 170
    learning_rate: 0.3
    model: models/trunk.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}

  got_up:
    use: parts/getting_up.yaml
    upright_angle: $upright_angle
    standing_angle: $standing_angle
  put_down: {use: parts/taking_off.yaml}
  # A second model judges whether the sensor was in a hand before the impact. If so, the rest that
  # follows is a removal. Nothing that comes after the impact of a worn sensor is judged.
  lead_up:  {use: parts/handling.yaml, while: fell}
  handling_model:
    use: boosted_trees
    x: [lead_up.features]
    while: fell
    trees: 20
    learning_rate: 0.3
    model: models/handling.npz
  in_hand:  {expression: handling_model.score < $handling_level, while: fell}
  grip:
    use: state_machine
    states:
      clear:
        - {when: in_hand, to: held}
        - {when: fell, to: fallen}
      held:
        - {when: in_hand, to: held}
        - {when: fell, to: fallen}
        - {when: put_down.rests, to: clear, emit: laid}
        - {after: 12 s, to: fallen}
      fallen:
        - {when: fell, to: fallen}
        - {after: $confirmation + 95 s, to: clear}
  taken_off: {use: choose, by: $handling, options: {learned: put_down or grip.laid, rule: put_down}}
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
        - {when: taken_off, to: up, emit: removed}
      down:
        - {when: got_up, to: up, emit: recovery}
        - {when: taken_off, to: up, emit: removed}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
events:
  possible_fall: {when: logic.possible_fall, details: {score: model.score}}
  fall: logic.fall
  recovery: logic.recovery
  removed: logic.removed
fitted:
- file: models/handling.fitted.yaml
  about: The model of handling was fitted on the same falls, some of them spliced, and on LMU and Classroom.
- file: models/trunk.fitted.yaml
  about: The model was fitted on SisFall, FallAllD, Erciyes and six sets of hours without a fall, and never on UMAFall or HAPT.
