format: 1
about: The features of an impact at time 0. None changes if the sensor is turned about the trunk.
inputs:
  pose: {kind: acceleration, about: The mean acceleration of each 0.2 s.}
  highest: {kind: number, about: Its highest magnitude.}
  shake: {kind: number, about: Its mean jerk.}
  load: {kind: number, about: The length of the pose. It is under 1 g while the body gains speed downward.}
  sway: {kind: number, about: How fast the pose changes.}
  before: {kind: acceleration, about: The pose before the descent.}
  after: {kind: acceleration, about: The pose just after the impact.}
  end: {kind: acceleration, about: The pose in which the wearer stays.}
nodes:
  start:        mean(pose, -1.2 s .. -0.8 s)
  midway:       mean(pose, -0.6 s .. -0.2 s)
  hit:          mean(pose, -0.2 s .. 0.2 s)
  landed:       mean(pose, 0.2 s .. 0.6 s)
  tilt_before:  tilt(before, against=length)
  tilt_midway:  tilt(midway, against=length)
  tilt_after:   tilt(after, against=length)
  turn_early:   angle_between(before, midway)
  turn_fast:    angle_between(start, landed)
  turn_hit:     angle_between(hit, after)
  turn_late:    angle_between(after, end)
  peak_before:  maximum(highest, -3 s .. -1 s)
  peak:         maximum(highest, -0.2 s .. 0 s)
  peak_after:   maximum(highest, 1 s .. 2 s)
  rest:         mean(load, 1 s .. 2 s)
  falling:      mean(load, -1 s .. -0.2 s)
  stopping:     mean(load, -0.2 s .. 0.4 s)
  descent:      falling - rest
  braking:      stopping - rest
  unrest:       deviation(load, -1 s .. 0.6 s)
  shake_before: mean(shake, -3 s .. -1.4 s)
  shake_down:   mean(shake, -1.4 s .. -0.4 s)
  shake_hit:    mean(shake, -0.4 s .. 0.4 s)
  shake_after:  mean(shake, 0.4 s .. 1.2 s)
  shake_end:    mean(shake, 1.2 s .. 2 s)
  calm_before:  minimum(shake, -3 s .. -0.4 s)
  calm_after:   minimum(shake, 0.2 s .. 2 s)
  sway_before:  mean(sway, -3 s .. -1.4 s)
  sway_down:    mean(sway, -1.4 s .. -0.4 s)
  sway_hit:     mean(sway, -0.4 s .. 0.4 s)
  sway_after:   mean(sway, 0.4 s .. 1.2 s)
  features:
    use: join
    x: [tilt_before, tilt_midway, tilt_after, turn_early, turn_fast, turn_hit, turn_late,
        peak_before, peak, peak_after, descent, braking, unrest,
        shake_before, shake_down, shake_hit, shake_after, shake_end, calm_before, calm_after,
        sway_before, sway_down, sway_hit, sway_after]
outputs:
  features: features
