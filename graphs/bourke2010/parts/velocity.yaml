format: 1
about: True while the vertical velocity of Bourke's equation 1 is under a level.
inputs:
  rss: {kind: number, about: The magnitude of acceleration.}
params:
  level: -0.7 m/s
  span: 1 s
  rate: 200 Hz
  slow_rate: 50 Hz
nodes:
  net:      rss - 1 g
  slow:     mean(net, from=-20 ms, rate=$slow_rate)
  velocity: integral(slow, from=-$span)
  fast:     velocity < $level
  falling:  hold(fast, rate=$rate)
outputs:
  falling: falling
