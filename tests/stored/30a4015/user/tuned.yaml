format: 1
extends: recommended/trunk
about: Our detector for an accelerometer that is worn all day, anywhere from the waist to the neck.
  Boosted trees judge each impact, and the alarm follows unless the wearer gets up. With values fitted
  on trials.
params:
  level: {value: '2.8', basis: fitted on trials}
fitted:
- data: trials
  worn: waist
  simulated: true
  subjects: [sim1, sim2, sim3, sim4]
  method: grid, for balanced accuracy
  seed: 0
  score:
    held_out: true
    folds: 2
    events: [possible_fall]
    sensitivity: 0.875
    specificity: 0.625
    balanced_accuracy: 0.75
