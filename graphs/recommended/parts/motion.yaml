format: 1
about: The candidate impacts, their features and the signs of recovery, which both detectors share.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
params:
  impact_level: {value: 1.3 g, basis: fitted on SisFall and FallAllD, about: A lower peak is no candidate.}
  least_turn: {value: 25 deg, basis: fitted on SisFall and FallAllD, about: A candidate turns the trunk this much.}
  lasting_turn: {value: 30 deg, basis: fitted on SisFall and FallAllD, about: A second later it is still turned this much.}
  lying_angle: {value: 55 deg, basis: fitted on SisFall and FallAllD, about: A candidate that turns less ends this far from upright.}
  still_level: {value: 0.8 g/s, basis: fitted on SisFall and FallAllD, about: It also ends with less movement than this.}
  upright_angle: {value: 45 deg, basis: our reading, about: A wearer who has got up is within this.}
  stir_level: {value: 0.25 g/s, basis: our reading, about: Getting up moves the trunk faster than this.}
  confirmation: {value: 25 s, basis: our reading, about: The time that the wearer has to get up.}
nodes:
  # Each 0.2 s is summed up in a few numbers, so that five seconds of history fit in 1 KiB.
  size:      magnitude(accel)
  change:    derivative(accel)
  jerk:      magnitude(change)
  pose:      mean(accel, from=-0.2 s, rate=5 Hz)
  highest:   maximum(size, from=-0.2 s, rate=5 Hz)
  shake:     mean(jerk, from=-0.2 s, rate=5 Hz)
  load:      magnitude(pose)
  drift:     derivative(pose)
  sway:      magnitude(drift)

  # A peak is judged once the 2 s after it are in. Waiting here spares every feature its own delay.
  peak:      peak(highest, level=$impact_level, within=0.4 s)
  waited:    sometime(peak, -0.2 s .. 2 s)
  impact:    peak and waited
  # A step, a jump or a stumble leaves the trunk as it was, and the model is not asked.
  while_impact:
    while: impact
    nodes:
      before:    mean(pose, -2.6 s .. -1.4 s)
      after:     mean(pose, 0.4 s .. 1.2 s)
      end:       mean(pose, 0.8 s .. 2 s)
      turn:      angle_between(before, after)
      turn_end:  angle_between(before, end)
  turned:    turn > $least_turn
  stayed:    turn_end > $lasting_turn
  toppled:   turned and stayed
  # A fall out of bed may turn nothing, but it ends lying and fairly still.
  tilt_end:  {use: tilt, x: end, against: length, while: impact}
  sway_end:  {use: mean, x: sway, from: 1.2 s, to: 2 s, while: impact}
  lying:     tilt_end > $lying_angle
  still:     sway_end < $still_level
  resting:   lying and still
  # The graph that extends this one says what a `candidate` is.
  around:
    use: around.yaml
    while: candidate

  # Recovery: moving into an upright posture, and keeping it. To struggle while lying is none.
  # These look no further ahead than the model does, or every alarm would wait for them.
  lean:      tilt(pose, against=length)
  straight:  lean < $upright_angle
  upright:   throughout(straight, -1 s .. 2 s)
  stirring:  sway > $stir_level
  moving:    mostly(stirring, -2 s .. 0 s, share=40 %)
  risen:     upright and moving
events:
  possible_fall: {when: logic.possible_fall, details: {score: model.score}}
  fall: logic.fall
  recovery: logic.recovery
