format: 1
about: Jeon's first rule. An impact at both the chest and the abdomen.
source: >-
  Jeon et al., Development of the algorithm for detecting falls during daily activity using 2
  tri-axial accelerometers, International Journal of Medical, Medicine and Health Sciences 6(1), 2012.
departures:
  - The paper compares the maxima of a whole trial. In a stream they must come within 0.5 s of the chest's impact.
  - >-
    Gravity is kept by default, as equation 1 is written and since the paper names no filter. Its
    Table II has magnitudes under 1 g, which suggest that gravity was removed; set gravity=removed for that.
  - The paper gives no rule for the direction and the posture. We read both from the chest's axes.
  - The abdomen's sensor is taken from the waist, the nearest place that public data sets have.
  - The paper does not say when a second alarm may come. We wait 3 s.
inputs:
  chest:   {kind: acceleration, rate: $rate, worn: chest}
  abdomen: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 128 Hz, basis: published}
  chest_level: {value: 4 g, search: [1.2 g, 5 g], basis: published, about: SVM1}
  abdomen_level: {value: 4 g, search: [1.2 g, 5 g], basis: published, about: SVM2}
  gravity: {value: kept, choices: [kept, removed], basis: our reading}
  within: {value: 0.5 s, basis: our reading}
nodes:
  # Equation 1
  upper:     {use: parts/sensor.yaml, accel: chest, gravity: $gravity, level: $chest_level}
  lower:     {use: parts/sensor.yaml, accel: abdomen, gravity: $gravity, level: $abdomen_level}
  lower_too: sometime(lower.impact, -$within .. $within)
  both:      upper.impact and lower_too
  # The side that met the ground, and the side that faces it 3 s later
  blocks:    mean(chest, from=-0.125 s, rate=8 Hz)
  landing:   mean(blocks, 0 s .. 0.5 s)
  direction: leaning(landing, upright_within=0 deg)
  resting:   mean(blocks, 2 s .. 3 s)
  posture:   leaning(resting)
events:
  fall: {when: both, quiet_for: 3 s, details: {direction: direction, posture: posture}}
