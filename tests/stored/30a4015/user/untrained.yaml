format: 1
about: Boosted trees judge each impact by the tilt after it.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
nodes:
  size:   {use: magnitude, x: accel}
  impact: {use: peak, x: size, level: 1.2 g, within: 0.5 s}
  tilt:   {use: tilt, x: accel}
  after:  {use: mean, x: tilt, from: 1 s, to: 2 s}
  model:  {use: boosted_trees, x: [size, after], trees: 10, while: impact}
  fell:   {use: above, x: model.score, level: 0, while: impact}
events:
  fall:   {when: fell, quiet_for: 3 s, details: {score: model.score}}
