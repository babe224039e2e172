format: 1
about: Sun's features and alarm, which the five classifiers share.
source: >-
  Sun, Lo, Thiemjarus and Lo, Wearable fall detection system using barometric pressure sensors and
  machine learning, 2019.
departures:
  - The paper announces six features and defines five. The mean is our sixth.
  - The paper does not give K. We average 11 samples, about 1 s.
  - The paper samples at 128 Hz. We work at 10 Hz, the rate of the data that the models are fitted on.
  - The paper classifies incidents that were cut out beforehand, which is `window=incident`. A stream has no such cuts, so the default is a sliding window.
  - The paper uses a second barometer on the shoe. FallAllD has none, so the default is one sensor.
  - Features are standardised and the classes weigh the same, since FallAllD has three other trials to each fall.
  - The entropy of equation 4 depends on a unit and a base that the paper does not give. We take Pa and the natural logarithm.
  - A sliding window has many chances to alarm in one trial, so training shifts its score to even out the two error rates. After an alarm we wait 12 s.
inputs:
  pressure: {kind: pressure, rate: 10 Hz, worn: waist}
  reference_pressure: {kind: pressure, rate: 10 Hz, about: On a shoe or in the room. Needed only with `reference`.}
params:
  parts: {value: 4, choices: [2, 3, 4, 5], basis: published, about: M. Another value needs training.}
  window:
    value: sliding
    choices: [sliding, incident]
    basis: our reading
    about: Slide a window along, or take each 19 s as one incident. Each has its own model.
  reference:
    value: none
    choices: [none, subtracted, features]
    basis: our reading
    about: >-
      Subtract the reference barometer, which suits the shipped models, or give the model its
      features too, as the paper does, which needs training.
  half_window: {value: 6 s, basis: our reading, about: Half of the sliding window.}
  hop: {value: 1 s, basis: our reading, about: How far it slides at a time.}
  half_incident: {value: 9.5 s, basis: our reading, about: Half of an incident.}
  incident_every: {value: 19 s, basis: our reading, about: The time from one incident to the next.}
  level: {value: 0, search: [-1, 1], basis: our reading, about: A higher score is a fall.}
nodes:
  relative: pressure - reference_pressure
  raw:      {use: choose, by: $reference, options: {none: pressure, subtracted: relative, features: pressure}}
  # Equation 1
  worn:     mean(raw, -0.6 s .. 0.5 s)
  shoe:     mean(reference_pressure, -0.6 s .. 0.5 s)
  # Equations 2 to 5
  sliding:  {use: window.yaml, reference: $reference, parts: $parts, half_span: $half_window, hop: $hop}
  incident: {use: window.yaml, reference: $reference, parts: $parts, half_span: $half_incident, hop: $incident_every}
  # Section II.C. The graph that extends this one adds the two models.
  score:    {use: choose, by: $window, options: {sliding: sliding_model.score, incident: incident_model.score}}
  due:      {use: choose, by: $window, options: {sliding: sliding.due, incident: incident.due}}
  fell:     {use: above, x: score, level: $level, while: due}
events:
  fall: {when: fell, quiet_for: 12 s, details: {score: score}}
