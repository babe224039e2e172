format: 1
about: One of Jeon's two sensors, with gravity kept or removed.
inputs:
  accel: {kind: acceleration}
params:
  gravity: {value: kept, choices: [kept, removed]}
  level: 4 g
nodes:
  body:    biquad(accel, band=highpass, order=2, cutoff=0.25 Hz)
  signal:  {use: choose, by: $gravity, options: {kept: accel, removed: body}}
  svm:     magnitude(signal)
  impact:  svm > $level
  forward: signal.x
outputs:
  impact: impact
  z: forward
