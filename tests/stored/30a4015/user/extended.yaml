format: 1
extends: recommended/trunk
about: The trunk detector with a reminder before the alarm.
params:
  confirmation: 20 s
  standing_angle: 30 deg
nodes:
  lingers: {use: held_for, x: logic.down, duration: 10 s}
events:
  reminder: {when: lingers, details: {lean: got_up.lean}}
