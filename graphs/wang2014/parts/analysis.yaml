format: 1
about: What the controller works out when a thread wakes it, from the barometer's buffer and the slow samples.
inputs:
  pressure: {kind: pressure}
  slow: {kind: acceleration, about: At the low rate.}
params:
  rate: 5 Hz
  delta_level: 4 Pa
  tilt_margin: 30 deg
  tilt_most: 45 deg
  high_sma: 0.8 g
nodes:
  # Delta pressure: the mean after the event less the mean before it
  before:      mean(pressure, -4 s .. -1.5 s, rate=$rate)
  after:       mean(pressure, 0 s .. 2.5 s, rate=$rate)
  delta_p:     after - before
  lower:       delta_p > $delta_level
  higher:      delta_p < -$delta_level
  # The tilt threshold follows the gravity component before the event
  was:         mean(slow, -3 s .. -2.4 s)
  was_tilt:    tilt(was, against=length)
  widened:     was_tilt + $tilt_margin
  threshold:   min(widened, $tilt_most)
  # The posture afterwards matters only if the height changed. At 5 Hz a shorter mean reads
  # jogging as lying.
  changed:     lower or higher
  while_changed:
    while: changed
    nodes:
      is:          mean(slow, 1 s .. 3 s)
      is_tilt:     tilt(is, against=length)
      excess:      is_tilt - threshold
      tilted:      excess > 0 deg
  # Movement near the change of pressure matters only if the wearer went down
  down:        lower and tilted
  while_down:
    while: down
    nodes:
      spread:      deviation(slow, -1.4 s .. 0.6 s)
      sma:         absolute_sum(spread)
      moved:       sma > $high_sma
outputs:
  lower: lower
  higher: higher
  tilted: tilted
  moved: moved
  threshold: threshold
