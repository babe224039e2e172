format: 1
about: >-
  Whether the sensor has just been put down. Stillness proves nothing, since an unconscious wearer
  is as still as a table, so the sensor must first have been turned about as a hand turns it.
inputs:
  pose: {kind: acceleration, about: The mean acceleration of each 0.2 s.}
  highest: {kind: number, about: Its highest magnitude.}
  sway: {kind: number, about: How fast the pose changes.}
  fell: {kind: flag, about: An impact that was taken for a fall.}
nodes:
  # A fall turns the trunk once, and hard. A hand turns the sensor gently, for seconds on end.
  lean:     tilt(pose, against=length)
  tipped:   lean > 25 deg
  steady:   sway < 0.1 g/s
  stirring: not steady
  loose:    tipped and stirring
  while_loose:
    while: loose
    nodes:
      earlier:  mean(pose, -1.2 s .. -1 s)
      turn:     angle_between(pose, earlier)
      spinning: turn > 40 deg
      turning:  turn > 15 deg
  gently:   highest < 2 g
  in_hand:  turning and gently
  rests:    throughout(steady, 0 s .. 2 s)
  stops:    rises(rests)
  handled:  {use: mostly, x: in_hand, from: -12 s, share: 40 %, while: stops}
  spun:     {use: mostly, x: spinning, from: -6 s, share: 68 %, while: stops}
  # After a hard impact, or once a wearer could be struggling, only a spinning sensor is in a hand.
  hard:     highest > 2.5 g
  phase:
    use: state_machine
    states:
      clear: [{when: [fell, hard], to: down}, {when: fell, to: landing}]
      landing: [{when: hard, to: down}, {after: 2 s, to: down}]
      down: [{when: fell, to: down}, {after: 120 s, to: clear}]
  no_struggle: not phase.down
  laid:     handled and no_struggle
  put_down: laid or spun
outputs:
  put_down: put_down
