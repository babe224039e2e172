format: 1
about: >-
  Bourke and Lyons' rule for a gyroscope alone. The trunk pitches or rolls fast, abruptly and far.
source: >-
  Bourke and Lyons, A threshold-based fall-detection algorithm using a bi-axial gyroscope sensor,
  Medical Engineering & Physics 30(1):84, 2008.
departures:
  - >-
    We could open only the abstract, which gives the three thresholds and the resultants of pitch and roll.
    The rate, the spans and the chest as the place on the trunk are our reading.
  - >-
    The change of angle is the integral from 1.2 s before to 0.5 s after a sample that is fast enough. The
    angular acceleration must pass its level within 0.5 s of that sample.
  - >-
    We take 0.05 rad/s^2 as it is printed. Any movement that reaches 3.1 rad/s passes it, so it decides nothing.
  - After an alarm we wait 3 s.
inputs:
  gyro: {kind: angular_velocity, rate: $rate, worn: chest}
params:
  rate: {value: 100 Hz, basis: our reading}
  velocity_level: {value: 3.1 rad/s, search: [1 rad/s, 6 rad/s], basis: published, about: Fall threshold 1.}
  acceleration_level: {value: 0.05 rad/s^2, search: [0 rad/s^2, 100 rad/s^2], basis: published, about: Fall threshold 2.}
  angle_level: {value: 0.59 rad, search: [0.3 rad, 1.5 rad], basis: published, about: Fall threshold 3.}
  before: {value: 1.2 s, basis: our reading, about: How long before the fast sample the integral begins.}
  after: {value: 0.5 s, basis: our reading, about: How long after it the integral ends.}
nodes:
  # A resultant of pitch and roll is a length across the trunk
  velocity:     horizontal(gyro)
  fast:         velocity > $velocity_level
  change:       derivative(gyro)
  acceleration: horizontal(change)
  sharp:        acceleration > $acceleration_level
  abrupt:       sometime(sharp, -$after .. $after)
  turn:         integral(gyro, -$before .. $after)
  angle:        horizontal(turn)
  far:          angle > $angle_level
  all:          fast and abrupt and far
events:
  fall: {when: all, quiet_for: 3 s}
