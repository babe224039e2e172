format: 1
about: >-
  Ahn's vertical angle algorithm, which decides before the impact. The waist is light, turning and
  tilted, all at once.
source: >-
  Ahn, Kim, Koo and Kim, Evaluation of inertial sensor-based pre-impact fall detection algorithms
  using public dataset, Sensors 19(4):774, 2019.
departures:
  - >-
    We could open only the abstract, which gives the three thresholds. The filter, the form of each signal,
    and that the three must hold in one sample are our reading. The rate is SisFall's.
  - The angular velocity is the resultant of pitch and roll, so turning on the spot does not count.
  - >-
    The angle is the sensor's tilt from upright, in any direction, by a complementary filter as in the same
    group's later work (Jung 2020). An angle from the acceleration alone alarms on most walks.
  - After an alarm we wait 1 s.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
  gyro: {kind: angular_velocity, rate: $rate, worn: waist}
params:
  rate: {value: 200 Hz, basis: our reading, about: Best the sensor's own. Resampling costs lead time.}
  acceleration_level: {value: 0.9 g, search: [0.5 g, 1 g], basis: published}
  velocity_level: {value: 47.3 deg/s, search: [20 deg/s, 150 deg/s], basis: published}
  angle_level: {value: 24.7 deg, search: [10 deg, 50 deg], basis: published}
  cutoff: {value: 8 Hz, basis: our reading, about: Under half the rate.}
nodes:
  force:    biquad(accel, cutoff=$cutoff)
  turning:  biquad(gyro, cutoff=$cutoff)
  size:     magnitude(force)
  light:    size < $acceleration_level
  velocity: horizontal(turning)
  fast:     velocity > $velocity_level
  pose:     orientation(accel, gyro)
  tilted:   pose.tilt > $angle_level
  all:      light and fast and tilted
events:
  falling: {when: all, quiet_for: 1 s}
