format: 1
extends: untrained.yaml
about: Boosted trees judge each impact by the tilt after it.
params: {}
fitted:
- data: trials
  worn: waist
  simulated: true
  subjects: [sim1, sim2, sim3, sim4]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    sensitivity: 1.0
    specificity: 0.875
    balanced_accuracy: 0.9375
nodes:
  model: {model: trained.npz}
