format: 1
about: >
  An example for `evaluate --signal posture`, with round values that were fitted on nobody. Its
  states are named as HAPT names its activities.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
params:
  lying_angle:   {value: 60 deg, search: [40 deg, 80 deg]}
  sitting_angle: {value: 20 deg, search: [5 deg, 40 deg]}
  motion_level:  {value: 0.1 g, search: [0.02 g, 0.3 g]}
nodes:
  angle:   tilt(mean(accel, -1 s .. 1 s), against=length)
  flat:    angle > $lying_angle
  leaning: angle > $sitting_angle
  moving:  deviation(magnitude(accel), -1 s .. 1 s) > $motion_level
  posture:
    use: state_machine
    states:
      standing: [{when: moving, to: walking}, {when: leaning, to: sitting}]
      walking:  [{unless: moving, to: standing}]
      sitting:  [{when: flat, to: laying}, {unless: leaning, to: standing}, {when: moving, to: walking}]
      laying:   [{unless: flat, to: sitting}]
outputs: {posture: posture.state}
