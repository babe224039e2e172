format: 1
about: SisFall's own best rule, C8. The spread of the horizontal acceleration passes a level.
source: >-
  Sucerquia, López and Vargas-Bonilla, SisFall: a fall and movement dataset, Sensors 17(1):198, 2017.
departures:
  - The level is fitted on the people of SisFall that we have, so it is no figure of the paper's.
  - The span is centred, so that the event is dated to the fall. We then wait 3 s before another.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 200 Hz, basis: published}
  level: {value: 0.58 g, search: [0.3 g, 1 g], basis: fitted on SisFall}
nodes:
  smooth: biquad(accel, cutoff=5 Hz, order=4)
  spread: deviation(smooth, -0.5 s .. 0.5 s)
  # The root of the summed variances of the two horizontal axes
  c8:     horizontal(spread)
  high:   c8 > $level
events:
  fall: {when: high, quiet_for: 3 s}
fitted:
  - data: SisFall
    subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
               SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
    method: one level, on all of these people
