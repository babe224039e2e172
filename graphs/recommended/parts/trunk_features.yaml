format: 1
about: The features of an impact at time 0. None changes if the sensor is turned about the trunk.
inputs:
  pose: {kind: acceleration, about: The mean acceleration of each 0.2 s.}
  highest: {kind: number, about: Its highest magnitude.}
  shake: {kind: number, about: The range of its magnitude.}
  load: {kind: number, about: The length of the pose. It is under 1 g while the body gains speed downward.}
  bounce: {kind: number, about: How fast the load changes.}
  sway: {kind: number, about: How fast the pose changes.}
  speed: {kind: number, about: The vertical speed.}
  height: {kind: number, about: The height that was lately gained.}
  before: {kind: acceleration, about: The pose before the descent.}
  end: {kind: acceleration, about: The pose in which the wearer stays.}
  after: {kind: acceleration, about: The pose just after the impact.}
  tilt_end: {kind: number, about: The tilt in which the wearer stays.}
  later: {kind: number, about: The highest magnitude once the impact has passed.}
nodes:
  # How far, how fast and how directly the trunk turns
  early:        mean(pose, -4.2 s .. -3 s)
  start:        mean(pose, -1.2 s .. -0.8 s)
  midway:       mean(pose, -0.6 s .. -0.2 s)
  hit:          mean(pose, -0.2 s .. 0.2 s)
  landed:       mean(pose, 0.2 s .. 0.6 s)
  tilt_early:   tilt(early, against=length)
  tilt_before:  tilt(before, against=length)
  tilt_midway:  tilt(midway, against=length)
  tilt_after:   tilt(after, against=length)
  tip_early:    tilt_end - tilt_early
  tip:          tilt_end - tilt_before
  turn_hit:     angle_between(before, hit)
  turn_fast:    angle_between(start, landed)
  turn_late:    angle_between(after, end)
  path:         mean(sway, -1.4 s .. 1.2 s)
  # The mean of a pose that wanders is shorter than that of a steady one.
  rest:         mean(load, 1 s .. 2 s)
  all_hit:      mean(pose, -1 s .. 0.6 s)
  size_hit:     magnitude(all_hit)
  steady_hit:   size_hit - rest

  # The descent, and how it is stopped
  sinking:      mean(load, -1.6 s .. -0.2 s)
  falling:      mean(load, -1 s .. -0.2 s)
  dropping:     mean(load, -0.6 s .. -0.2 s)
  stopping:     mean(load, -0.2 s .. 0.4 s)
  descent_long: sinking - rest
  descent:      falling - rest
  descent_last: dropping - rest
  braking:      stopping - rest
  downward:     minimum(speed, -1 s .. 0.2 s)
  upward:       maximum(speed, -0.2 s .. 1 s)
  speed_change: upward - downward
  lowest:       minimum(height, -0.6 s .. 1 s)

  # How the impact stands out
  top:          maximum(highest, -1 s .. 0 s)
  top_before:   maximum(highest, -3 s .. -1 s)
  top_of_all:   maximum(highest, -4.2 s .. 0 s)
  over_before:  highest / top_before
  over_all:     highest / top_of_all
  over_later:   highest / later
  blow:         mean(highest, -0.4 s .. 0.6 s)

  # Movement before, during and after it
  calm_before:  minimum(shake, -3 s .. -0.4 s)
  shake_down:   mean(shake, -1.4 s .. -0.4 s)
  shake_hit:    mean(shake, -0.4 s .. 0.4 s)
  sway_hit:     mean(sway, -0.4 s .. 0.4 s)
  bounce_after: mean(bounce, 0.4 s .. 1.2 s)
  shake_end:    mean(shake, 1.2 s .. 2 s)
  calm_after:   minimum(shake, 0.2 s .. 2 s)
  features:
    use: join
    x: [tilt_midway, tilt_after, tip_early, tip, turn_hit, turn_fast, turn_late, path,
        steady_hit, descent_long, descent, descent_last, braking, speed_change, lowest,
        top, over_before, over_all, over_later, blow,
        calm_before, shake_down, shake_hit, sway_hit, bounce_after, shake_end, calm_after]
outputs:
  features: features
