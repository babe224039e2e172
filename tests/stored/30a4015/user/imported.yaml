format: 1
about: Four libraries' models score the posture every 3 s.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
nodes:
  size:     {use: magnitude, x: accel}
  due:      {use: every, x: size, period: 3 s}
  pose:     {use: mean, x: accel, from: -0.2 s}
  window:   {use: raw_window, x: accel, from: -0.32 s, while: due}
  forest:   {use: model, x: [pose], model: ../models/forest.npz, while: due}
  network:  {use: model, x: [pose], model: ../models/network.npz, while: due}
  xgboost:  {use: model, x: [pose], model: ../models/xgboost.npz, while: due}
  lightgbm: {use: model, x: [pose], model: ../models/lightgbm.npz, while: due}
  onnx:     {use: model, x: [window], model: ../models/onnx.npz, while: due}
  fell:     {use: above, x: forest.probability, level: 0.5, while: due}
events:
  fall: {when: fell, quiet_for: 60 s}
  scored:
    when: due
    details:
      forest: forest.probability
      network: network.probability
      xgboost: xgboost.probability
      lightgbm: lightgbm.probability
      onnx: onnx.probability
