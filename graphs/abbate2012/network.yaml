format: 1
extends: parts/features.yaml
about: Abbate's detector. A small neural network judges each fall-like event by its eight features.
departures:
  - >-
    We could not confirm the classifier. Ours is a network of 7 hidden units with two classes, fitted on the people
    of SisFall that we have.
params:
  level: {value: 50 %, search: [5 %, 95 %], basis: our reading, about: A higher probability is a fall.}
nodes:
  model: {use: model, x: [aamv, idi, mpi, mvi, pdi, ari, ffi, sci], model: models/network.npz, while: peak}
  fell:  {use: above, x: model.probability, level: $level, while: peak}
events:
  fall: fell
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
    SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
  method: train MLPClassifier
  seed: 0
  score:
    held_out: true
    events: [fall]
    sensitivity: 0.8999
    specificity: 0.9525
    balanced_accuracy: 0.9262
