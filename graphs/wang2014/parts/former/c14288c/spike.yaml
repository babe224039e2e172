format: 1
about: A spike of body acceleration at the full rate, held long enough for the 5 Hz logic to see it.
inputs:
  accel: {kind: acceleration, about: At 40 Hz.}
  slow: {kind: acceleration, about: At 5 Hz.}
params:
  level: 1.8 g
nodes:
  mean:    {use: mean, x: slow, from: -0.6 s}
  gravity: {use: hold, x: mean, rate: 40 Hz}
  body:    {use: subtract, x: accel, y: gravity}
  svm:     {use: magnitude, x: body}
  over:    {use: above, x: svm, level: $level}
  spike:   {use: stretch, x: over, by: 175 ms}
outputs:
  spike: spike
