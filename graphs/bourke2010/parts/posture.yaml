format: 1
about: True if the wearer lies for most of the span from 1 s to 3 s after now (Bourke's equation 2).
inputs:
  accel: {kind: acceleration}
params:
  angle: 60 deg
  share: 75 %
nodes:
  tilt:  tilt(accel)
  flat:  tilt > $angle
  lying: mostly(flat, 1 s .. 3 s, share=$share)
outputs:
  lying: lying
