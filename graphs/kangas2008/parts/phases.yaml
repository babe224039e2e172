format: 1
about: The four phases of a fall, which Kangas' three algorithms combine.
source: >-
  Kangas, Konttila, Lindgren, Winblad and Jämsä, Comparison of low-complexity fall detection algorithms
  for body attached accelerometers, Gait & Posture 28(2):285, 2008.
departures:
  - >-
    We could open only the abstract, which names the four phases. The rate, the filters, the four measures of
    impact, their levels, the start of the fall and the test of posture are second-hand. They are from the
    Guardian app for Android, which implements algorithm 2, and from other public implementations.
  - >-
    The abstract compares the measures of impact one by one. Any of them is an impact here, as in that app.
    Raise the other levels to try one alone.
  - The posture is judged 2 s after each sample of an impact. The app judges it only after the last.
  - After an alarm we wait 3 s.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 50 Hz, basis: second-hand}
  total_level: {value: 2 g, search: [1.5 g, 4 g], basis: second-hand, about: For SV_TOT.}
  dynamic_level: {value: 1.7 g, search: [1 g, 4 g], basis: second-hand, about: For SV_D.}
  range_level: {value: 2 g, search: [1 g, 4 g], basis: second-hand, about: For SV_MaxMin.}
  vertical_level: {value: 1.5 g, search: [0.5 g, 4 g], basis: second-hand, about: For Z2.}
  lying_level: {value: 0.5 g, search: [0.3 g, 0.9 g], basis: second-hand, about: Less than this along the trunk is lying.}
  start_level: {value: 0.6 g, search: [0.4 g, 0.95 g], basis: second-hand, about: A fall starts when SV_TOT is under this.}
  velocity_level: {value: 0.7 m/s, search: [0 m/s, 1.5 m/s], basis: our reading, about: The speed of the descent.}
nodes:
  sv_tot:    magnitude(accel)
  sv_d:      magnitude(biquad(accel, band=highpass, order=2, cutoff=0.25 Hz))
  sv_maxmin: magnitude(range(accel, -0.1 s .. 0 s))
  z2:        (sv_tot^2 - sv_d^2 - (1 g)^2) / (2 g)
  impact:    sv_tot >= $total_level or sv_d >= $dynamic_level or sv_maxmin >= $range_level or z2 >= $vertical_level
  started:   sometime(sv_tot < $start_level, -1 s .. 0 s)
  velocity:  integral(1 g - sv_tot, since=sv_tot >= 1 g)
  fast:      sometime(velocity > $velocity_level, -1 s .. 0 s)
  lying:     mean(biquad(accel.z, order=2, cutoff=0.25 Hz), 1.6 s .. 2 s) <= $lying_level
