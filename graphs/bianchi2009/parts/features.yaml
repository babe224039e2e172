format: 1
about: Bianchi's features (section II.D), which the three algorithms share.
source: >-
  Bianchi et al., Falls event detection using triaxial accelerometry and barometric pressure
  measurement, IEEE EMBC 2009.
departures:
  - The elliptic filter's 0.01 dB and 100 dB are second-hand, from a port of Karantonis 2006.
  - Whatever keeps a possible fall from becoming a fall is reported as a recovery.
  - The paper does not say whether its filters run forward only. Ours do, as a device's must.
  - The SMA of each second is used during the next, when it is known. Equation 2 dates it to that second's start.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
  pressure: {kind: pressure, rate: 1.8 Hz, worn: waist}
params:
  rate: {value: 40 Hz, basis: published, about: The accelerometer's rate.}
  impact_level: {value: 1.8 g, search: [1.2 g, 3 g], basis: published}
  standing_angle: {value: 20 deg, search: [15 deg, 70 deg], basis: published}
  posture_after: {value: 3 s, basis: our reading, about: When the posture is read.}
  settling: {value: 5 s, basis: our reading, about: Nothing this soon after a fall counts as a recovery.}
  confirmation: {value: 60 s, basis: published}
  low_sma:
    value: 0.2 g
    basis: our reading
    about: >-
      More than this is activity. On FallAllD's waist, 95 % of people lying after a fall stay under
      0.1 g, and 95 % of walks pass 0.3 g.
  high_sma:
    value: 0.8 g
    search: [0.4 g, 2 g]
    basis: fitted on FallAllD
    about: A fall with no impact moves this much. A higher level scores better, and misses slow slides.
  drop_level: {value: 1 Pa/m, search: [0.2 Pa/m, 2.5 Pa/m], basis: fitted on FallAllD}
  height: {value: 1.74 m, from: wearer_height, basis: published, about: The mean of its volunteers.}
nodes:
  # Gravity and body acceleration
  smooth:    median(accel, length=3)
  gravity:   biquad(smooth, family=elliptic, order=3, cutoff=0.25 Hz)
  body:      smooth - gravity
  # Equation 1: over the level for two samples at 40 Hz
  svm:       magnitude(body)
  peak:      svm > $impact_level
  impact:    held_for(peak, duration=50 ms)
  # Equation 2: one value for each second
  effort:    absolute_sum(body)
  sma:       mean(effort, from=-1 s, rate=1 Hz)
  over_low:  sma > $low_sma
  over_high: sma > $high_sma
  active:    hold(over_low, rate=$rate)
  vigorous:  hold(over_high, rate=$rate)
  # Equation 3
  tilt:      tilt(gravity)
  tilted:    tilt > $standing_angle
  ends_down: ahead(tilted, by=$posture_after)
  # Equation 4
  slow:      biquad(pressure, order=2, cutoff=0.1 Hz)
  fine:      interpolate(slow, rate=10 Hz)
  after:     mean(fine, 0 s .. 2 s)
  before:    mean(fine, -2 s .. 0 s)
  change:    after - before
  delta_p:   per_length(change, length=$height)
  sinking:   delta_p > $drop_level
  sinks:     sometime(sinking, 0 s .. 3 s)
  dropped:   hold(sinks, rate=$rate)
events:
  possible_fall: logic.possible_fall
  fall: logic.fall
  recovery: logic.recovery
