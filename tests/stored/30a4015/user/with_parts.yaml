format: 1
about: A plain threshold, with the trunk detector's recovery and removal.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
nodes:
  size:    {use: magnitude, x: accel}
  pose:    {use: mean, x: accel, from: -0.2 s, rate: 5 Hz}
  highest: {use: maximum, x: size, from: -0.2 s, rate: 5 Hz}
  load:    {use: magnitude, x: pose}
  drift:   {use: derivative, x: pose}
  sway:    {use: magnitude, x: drift}
  fell:    {use: above, x: highest, level: 3 g}
  got_up:  {use: recommended/parts/getting_up, pose: pose, load: load, sway: sway, fell: fell, lift_level: 0.05 g}
  put_down: {use: recommended/parts/taking_off, pose: pose, highest: highest, sway: sway, fell: fell}
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
      down:
        - {when: got_up, to: up, emit: recovery}
        - {when: put_down, to: up, emit: removed}
        - {after: 20 s, to: up, emit: fall, dated: onset}
events:
  possible_fall: logic.possible_fall
  fall: logic.fall
  recovery: logic.recovery
  removed: logic.removed
