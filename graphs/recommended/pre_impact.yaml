format: 1
about: >-
  Decides during the descent, in time to fill a hip airbag. A small neural network judges how the
  waist drops and tips. It needs a gyroscope and the upright axis, but not the forward one.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
  gyro: {kind: angular_velocity, rate: $rate, worn: waist}
params:
  rate:
    value: 200 Hz
    about: The sensor's own rate, best 50 Hz or more. Resampling from another would cost lead time.
  level:
    value: 68 %
    search: [30 %, 99.9 %]
    basis: fitted on SisFall
    about: A higher level gives fewer false alarms, and decides later.
  model: models/pre_impact.npz
nodes:
  # All the rest runs at 50 Hz. A plain mean gets there with the least delay.
  force:       mean(accel, from=-20 ms, rate=50 Hz)
  turning:     mean(gyro, from=-20 ms, rate=50 Hz)
  pose:        orientation(force, turning)
  # The descent. The slow part of the vertical acceleration is the sensor's offset.
  offset:      smooth(pose.vertical, time_constant=2 s)
  vertical:    pose.vertical - offset
  lift:        smooth(vertical, time_constant=30 ms)
  surge:       leaky_integral(vertical, time_constant=0.15 s)
  speed:       leaky_integral(vertical, time_constant=0.7 s)
  height:      leaky_integral(speed, time_constant=0.5 s)
  speed_then:  delay(speed, by=0.25 s)
  speed_first: delay(speed, by=0.5 s)
  # The load on the trunk
  quick:       smooth(force, time_constant=30 ms)
  recent:      smooth(force, time_constant=0.15 s)
  load:        magnitude(quick)
  shear:       horizontal(quick)
  support:     recent.z
  lean:        horizontal(recent)
  jolt:        angle_between(quick, recent)
  askew:       angle_between(quick, pose.gravity)
  excess:      load - 1 g
  unloading:   leaky_integral(excess, time_constant=0.2 s)
  unloaded:    leaky_integral(excess, time_constant=0.7 s)
  body:        force - pose.gravity
  velocity:    leaky_integral(body, time_constant=0.3 s)
  across:      horizontal(velocity)
  lengthwise:  velocity.z
  # The tipping, and whether it goes on the way that it began
  spin:        smooth(turning, time_constant=50 ms)
  swing:       smooth(turning, time_constant=0.3 s)
  tipping:     horizontal(spin)
  tipped:      horizontal(swing)
  steady:      dot(spin, swing)
  yaw:         dot(swing, pose.gravity)
  veering:     abs(yaw)
  was:         smooth(pose.gravity, time_constant=1.5 s)
  was_tilt:    tilt(was, against=length)
  turned:      angle_between(pose.gravity, was)
  tilt_then:   delay(pose.tilt, by=0.25 s)
  tilting:     pose.tilt - tilt_then
  sweep:       cross(pose.gravity, spin)
  righting:    sweep.z
  moved:       pose.gravity - was
  onward:      dot(sweep, moved)
  carried:     dot(sweep, velocity)
  # How lively the last second was
  shaking:     abs(excess)
  shaken:      smooth(shaking, time_constant=1 s)
  spinning:    magnitude(spin)
  spun:        smooth(spinning, time_constant=1 s)
  # The network is asked only while the trunk has turned, and drops or tips
  drops:       surge < -0.05 m/s
  tips:        tipped > 30 deg/s
  moves:       drops or tips
  has_turned:  turned > 4 deg
  candidate:   moves and has_turned
  model:
    use: model
    while: candidate
    model: $model
    x: [lift, surge, speed, height, speed_then, speed_first, load, shear, support, lean, jolt, askew,
        unloading, unloaded, across, lengthwise, tipping, tipped, steady, veering, pose.tilt,
        was_tilt, turned, tilting, righting, onward, carried, shaken, spun]
  likely:      {use: above, while: candidate, x: model.probability, level: $level}
events:
  falling: {when: likely, quiet_for: 1 s}
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
    SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
  method: train MLPClassifier
  seed: 0
  score:
    held_out: true
    events: [falling]
    sensitivity: 0.9588
    specificity: 0.9695
    balanced_accuracy: 0.9642
    median_lead_ms: 360
