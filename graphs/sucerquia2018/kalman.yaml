format: 1
about: >-
  Sucerquia's Kalman detector. A jolt and a lasting change of posture together pass one level, and
  the wearer does not go on walking.
source: >-
  Sucerquia, López and Vargas-Bonilla, Real-life/real-time elderly fall detection with a triaxial
  accelerometer, Sensors 18(4):1101, 2018.
departures:
  - >-
    We could open only the abstract, which gives the rate and the outline. The filters, their variances, the
    features J1 to J3 and the 3 s test of periodicity are second-hand, from a public Python implementation of the paper.
  - The level is fitted on the people of SisFall that we have, so it is no figure of the paper's.
  - The low-pass filter runs forward only, as a device's must.
  - The four states are independent, so we use scalar filters. They hold the change from standing, where they start.
  - >-
    Periodic means that the fourth state crosses zero at least every 0.75 s. We also require it to swing
    by `least_swing`, since the noise of a wearer who lies still crosses zero too and must not cancel an alarm.
  - After an alarm we wait 3 s.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 25 Hz, basis: published}
  level: {value: 0.062 g^3/s, search: [0.02 g^3/s, 0.2 g^3/s], basis: fitted on SisFall, about: On J3.}
  drift: {value: 0.005 g, basis: second-hand, about: In 1 s. At 25 Hz this is a process variance of (0.001 g)^2.}
  noise: {value: 0.05 g, basis: second-hand, about: Of a measurement for the three states of posture.}
  gait_noise: {value: 0.01 g, basis: second-hand, about: Of a measurement for the fourth state.}
  half_period: {value: 0.75 s, basis: second-hand, about: The longest time between crossings that counts as gait.}
  least_swing: {value: 0.02 g, basis: our reading}
nodes:
  smooth:   biquad(accel, cutoff=5 Hz, order=4)
  # J1, the jolt. The RMS of three axes is their magnitude over the root of 3.
  jerk:     derivative(smooth)
  jolt:     magnitude(jerk)
  j1:       0.57735 * jolt
  # J2, the change of posture, from the first three states
  forward:  smooth.x
  left:     smooth.y
  up:       smooth.z
  vertical: up - 1 g
  change:   vector(forward, left, vertical)
  pose:     kalman(change, drift=$drift, noise=$noise, initial=0 g)
  spread:   deviation(pose, from=-1 s)
  turn:     magnitude(spread)
  j2:       0.57735 * turn
  # J3 joins their recent peaks, which come at different times
  peak_j1:  maximum(j1, from=-1 s)
  peak_j2:  maximum(j2, from=-1 s)
  squared:  peak_j2^2
  j3:       peak_j1 * squared
  high:     j3 > $level
  # The fourth state follows the vertical axis less its bias, so it swings with each step
  settled:  pose.z
  bias:     mean(settled, from=-1 s)
  unbiased: vertical - bias
  gait:     kalman(unbiased, drift=$drift, noise=$gait_noise, initial=0 g)
  crossed:  zero_crossings(gait, from=-$half_period)
  crossing: crossed > 0
  swing:    range(gait, from=-$half_period)
  swinging: swing > $least_swing
  stepping: crossing and swinging
  periodic: throughout(stepping, $half_period .. 3 s)
  stopped:  not periodic
  both:     high and stopped
events:
  fall: {when: both, quiet_for: 3 s}
fitted:
  - data: SisFall
    subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
               SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
    method: grid, for balanced accuracy
    seed: 0
    score: {held_out: true, folds: 5, sensitivity: 0.9897, specificity: 0.9959}
