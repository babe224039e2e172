format: 1
about: A loss of height with no impact. `sinking` marks its start, and `sunk` confirms it 9 s later.
inputs:
  pose: {kind: acceleration, about: Smoothed acceleration at 5 Hz.}
  air: {kind: pressure, about: Pressure at 5 Hz.}
params:
  onset_drop: 5 Pa
  least_drop: 8 Pa
  most_drop: 20 Pa
  angle: 25 deg
nodes:
  level:        quantile(air, from=-1 s, rate=1 Hz)
  trunk:        mean(pose, from=-1 s, rate=1 Hz)
  tilt:         tilt(trunk, against=length)
  leaning:      tilt > $angle
  # The start: tilted, and lower than some ten seconds ago
  level_now:    quantile(level, -1 s .. 2 s)
  level_lately: quantile(level, -13 s .. -8 s)
  loss:         level_now - level_lately
  lower:        loss > $onset_drop
  begins:       leaning and lower
  # The proof, on longer spans: as low as the floor, and in another posture than before the start
  level_after:  quantile(level, -5 s .. 2 s)
  level_before: quantile(level, -22 s .. -15 s)
  drop:         level_after - level_before
  far:          drop > $least_drop
  same_storey:  drop < $most_drop
  trunk_after:  mean(trunk, -5 s .. 2 s)
  trunk_before: mean(trunk, -22 s .. -15 s)
  turn:         angle_between(trunk_before, trunk_after)
  turned:       turn > $angle
  proven:       turned and far and same_storey
  tilted:       hold(leaning, rate=5 Hz)
  sinking:      hold(begins, rate=5 Hz)
  sunk:         hold(proven, rate=5 Hz)
outputs:
  tilted: tilted
  sinking: sinking
  sunk: sunk
