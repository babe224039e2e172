format: 1
about: A spike of body acceleration at the full rate, held long enough for the slow logic to see it.
inputs:
  accel: {kind: acceleration, about: At the full rate.}
  slow: {kind: acceleration, about: At the low rate.}
params:
  rate: 40 Hz
  level: 1.8 g
nodes:
  mean:    mean(slow, from=-0.6 s)
  gravity: hold(mean, rate=$rate)
  body:    accel - gravity
  svm:     magnitude(body)
  over:    svm > $level
  # With the spike's own sample this covers a period of 5 Hz, at any rate up to 100 Hz
  spike:   stretch(over, by=187 ms)
outputs:
  spike: spike
