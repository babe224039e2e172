format: 1
about: Bourke's three measures, which the five algorithms combine. Only those in use are computed.
source: >-
  Bourke et al., Assessment of waist-worn tri-axial accelerometer based fall-detection algorithms
  using continuous unsupervised activities, IEEE EMBC 2010.
departures:
  - Every sample over a level stands for its peak, so an event is dated to the crossing.
  - The paper does not say when a second alarm may come. We wait 3 s, the end of the posture span.
  - >-
    The paper's test of lying speaks both of an average and of 75 % of the time. Where posture is used, we
    count the samples whose tilt is over the angle, with no averaging.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 200 Hz, basis: published}
  impact_level: {value: 2.8 g, search: [1.5 g, 4 g], basis: published, about: The upper fall threshold.}
  velocity_level: {value: -0.7 m/s, search: [-1.5 m/s, 0 m/s], basis: published}
  velocity_span: {value: 1 s, search: [0.2 s, 1.5 s], basis: our reading, about: The integration span.}
  velocity_rate: {value: 50 Hz, basis: published, about: With a slower sensor set this to its rate too.}
  lying_angle: {value: 60 deg, search: [35 deg, 80 deg], basis: published}
  lying_share: {value: 75 %, basis: published}
nodes:
  # Section II.C
  rss:      magnitude(accel)
  impact:   rss > $impact_level
  # Section II.D
  falling:  {use: velocity.yaml, level: $velocity_level, span: $velocity_span, rate: $rate, slow_rate: $velocity_rate}
  fell:     sometime(falling, -1 s .. 0 s)
  # Section II.E
  lying:    {use: posture.yaml, angle: $lying_angle, share: $lying_share}
