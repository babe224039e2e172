format: 1
about: >-
  The acceleration with z up, either as given or as learned from walking. What is learned comes at
  5 Hz, and is as given until the wearer has walked for about 7 s.
inputs:
  accel: {kind: acceleration}
  fell: {kind: flag, about: The impact of a fall. It may depend on this part's output.}
params:
  mounting: {value: learned, choices: [given, learned]}
  pause: {value: 60 s, about: Nothing is learned for so long after a fall.}
nodes:
  pose:    mean(accel, -200 ms .. 0 s, rate=5 Hz)
  # Steps move the body along gravity, whichever way that is, while the pose stays as it was.
  steps:   abs(derivative(magnitude(pose))) > 0.15 g/s
  steady:  angle_between(pose, smooth(pose, time_constant=2 s)) < 20 deg
  # A wearer who crawls or convulses after a fall must not teach it that lying is upright.
  paused:  stretch(hold(delay(fell, by=4 s, initial=false), rate=5 Hz), by=$pause)
  walking: not paused and throughout(steady, -4 s .. 0 s) and mostly(steps, -4 s .. 0 s, share=60 %)
  up:      upright_direction(pose, walking)
  aligned:
    use: choose
    by: $mounting
    options:
      given: accel
      learned: min(max(align_up(pose, up), -8 g), 8 g)  # the limits keep integer C exact
outputs:
  aligned: aligned
