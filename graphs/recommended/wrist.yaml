format: 1
about: >-
  Our detector for an accelerometer on either wrist, with the watch either way round. Boosted trees
  judge each impact by the 6 s before it and the 4 s after. Give either end of the forearm as `up`.
inputs:
  accel: {kind: acceleration, rate: 32 Hz, worn: wrist}
params:
  level: {value: 0, search: [-3, 3], basis: fitted, about: A higher score is a fall.}
  impact_level: {value: 1.5 g, basis: our reading, about: A lower peak is no candidate.}
nodes:
  # The clipping, the smoothing and the floors hide what tells one sensor from another.
  soft:    fir(min(max(accel, -2 g), 2 g), taps=[0.25, 0.5, 0.25])
  pose:    mean(soft, from=-0.125 s, rate=8 Hz)
  highest: max(sqrt(maximum(dot(soft, soft), from=-0.125 s, rate=8 Hz)), 1.15 g)
  load:    magnitude(pose)
  sway:    max(magnitude(derivative(pose)), 0.3 g/s)
  # The hand is mostly below the elbow, which tells the way round. This is 1 g while the arm hangs.
  hanging: select(smooth(pose.z, time_constant=2 min) > 0 g, pose.z, -pose.z)

  impact: peak(highest, level=$impact_level, within=1 s)
  # This also makes every feature wait for the full 4 s, so none has to be stored until then.
  candidate: impact and minimum(sway, 0.5 s .. 4 s) < 1 g/s
  # No feature changes on the other wrist, or (short of clipping) by a turn about the forearm.
  features:
    while: candidate
    nodes:
      turning: >-
        join([angle_between(mean(pose, -6 s .. -3 s), mean(pose, -3 s .. -1.5 s)),
              angle_between(mean(pose, -6 s .. -3 s), mean(pose, 2 s .. 4 s)),
              angle_between(mean(pose, -3 s .. -1.5 s), mean(pose, -0.75 s .. -0.25 s)),
              angle_between(mean(pose, -3 s .. -1.5 s), mean(pose, 0.25 s .. 1 s)),
              angle_between(mean(pose, -0.75 s .. -0.25 s), mean(pose, -0.25 s .. 0.25 s)),
              angle_between(mean(pose, -0.25 s .. 0.25 s), mean(pose, 0.25 s .. 1 s)),
              angle_between(mean(pose, 0.25 s .. 1 s), mean(pose, 2 s .. 4 s))])
      forearm: >-
        join([minimum(hanging, -6 s .. -1 s),
              mean(hanging, -3 s .. -1.5 s),
              minimum(hanging, -1 s .. 0 s),
              mean(hanging, -0.25 s .. 0.25 s),
              maximum(hanging, 0 s .. 1 s),
              mean(hanging, 1 s .. 2 s),
              maximum(hanging, 1 s .. 4 s),
              mean(hanging, 0.25 s .. 1 s) - mean(hanging, -3 s .. -1.5 s),
              mean(hanging, 2 s .. 4 s) - mean(hanging, -3 s .. -1.5 s),
              max(range(hanging, -1 s .. 0 s), 0.1 g),
              max(range(hanging, 2 s .. 4 s), 0.1 g)])
      movement: >-
        join([mean(sway, -6 s .. -3 s),
              mean(sway, -3 s .. -1.5 s),
              mean(sway, -1.5 s .. -0.75 s),
              mean(sway, -0.75 s .. -0.25 s),
              mean(sway, -0.25 s .. 0.25 s),
              mean(sway, 0 s .. 1 s),
              mean(sway, 2 s .. 4 s),
              minimum(sway, -4 s .. -0.5 s),
              minimum(sway, 0.5 s .. 4 s),
              maximum(sway, 1.5 s .. 4 s),
              mean(sway, 1 s .. 4 s) / max(mean(sway, -1 s .. 1 s), 0.3 g/s)])
      blow: >-
        join([highest,
              highest - maximum(highest, -6 s .. -1.5 s),
              highest - maximum(highest, 1 s .. 4 s),
              mean(highest, -0.5 s .. 0.5 s),
              mean(highest, -0.5 s .. 0.5 s)
                - max(mean(highest, -4 s .. -1 s), mean(highest, 1 s .. 4 s)),
              mean(highest, -6 s .. -3 s),
              mean(load, -1.5 s .. -0.75 s),
              mean(load, -0.25 s .. 0.5 s) - mean(load, -1 s .. -0.25 s),
              min(minimum(load, -6 s .. -1.5 s), 0.85 g),
              minimum(load, -1 s .. 0 s),
              minimum(load, 0 s .. 1 s),
              magnitude(mean(pose, -6 s .. -3 s)),
              magnitude(mean(pose, -0.25 s .. 0.25 s))])
  model:
    use: boosted_trees
    x: [turning, forearm, movement, blow]
    while: candidate
    trees: 140
    depth: 5
    learning_rate: 0.2
    model: models/wrist.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}
events:
  fall: {when: fell, quiet_for: 10 s, details: {score: model.score}}
fitted:
- file: models/wrist.fitted.yaml
  about: The model was fitted on the wrists of FallAllD and Erciyes and three sets of hours without a fall, and never on UMAFall.
