format: 1
about: >-
  Wang's low-power detector. The accelerometer sleeps at 5 Hz until a screening step wakes it, and
  the barometer's buffer is read only after an impact or the barometer's own interrupt.
source: >-
  Wang et al., A low-power fall detection algorithm based on triaxial acceleration and barometric
  pressure, IEEE EMBC 2014.
departures:
  - The flow charts are missing from our copy, so the spans and the form of each feature are our reading. We chose the span of the posture on FallAllD.
  - The ground flag also needs the tilt over its threshold, as in Bianchi's algorithm, which this one extends.
  - The 60 s of watching and the 60 s without recovery run together, since the paper's trials end 60 s after the event.
  - A slump is reported as slump and as fall, so that one kind of event is the alarm.
inputs:
  accel:    {kind: acceleration, rate: 40 Hz, worn: waist, sleep: {rate: 5 Hz, wake: alert}}
  pressure: {kind: pressure, rate: 1.8 Hz, worn: waist, buffer: {samples: 32, watched_by: interrupt}}
params:
  free_fall_level: {value: 0.726 g, search: [0.6 g, 0.9 g], basis: fitted on FallAllD, about: thr_r}
  screen_angle: {value: 40 deg, search: [5 deg, 45 deg], basis: fitted on FallAllD}
  impact_level: {value: 1.46 g, search: [1.2 g, 2.4 g], basis: fitted on FallAllD}
  delta_level: {value: 2 Pa, search: [2 Pa, 5 Pa], basis: fitted on FallAllD, about: thr_hp}
  interrupt_level: {value: 5.06 Pa, search: [4 Pa, 7 Pa], basis: fitted on FallAllD}
  tilt_margin:
    value: 39 deg
    search: [20 deg, 45 deg]
    basis: fitted on FallAllD
    about: thr_ha is the earlier tilt plus this.
  tilt_most: {value: 45 deg, basis: our reading, about: The most that thr_ha can be.}
  high_sma:
    value: 0.556 g
    search: [0.4 g, 1.4 g]
    basis: fitted on FallAllD
    about: A fall with no impact moves this much. A higher level scores better, and misses slow slides.
  low_sma: {value: 0.2 g, basis: our reading, about: More than this is activity.}
nodes:
  # Thread 1 (figure 1): screen at 5 Hz, then take 40 Hz for 2 s and look for an impact
  slow:      {use: hold, x: accel, rate: 5 Hz}
  svm:       {use: magnitude, x: slow}
  light:     {use: below, x: svm, level: $free_fall_level}
  three:     {use: mean, x: slow, from: -0.6 s}
  lean:      {use: tilt, x: three}
  leaning:   {use: above, x: lean, level: $screen_angle}
  screened:  {use: all_of, x: [light, leaning]}
  alert:     {use: stretch, x: screened, by: 1.8 s}
  fast:      {use: parts/spike.yaml, while: alert, accel: accel, slow: slow, level: $impact_level}
  impact:    {use: hold, x: fast, rate: 5 Hz}
  # Thread 2 (figure 2): the barometer compares with its reference, and interrupts
  interrupt: {use: departs, x: pressure, level: $interrupt_level}
  signalled: {use: hold, x: interrupt, rate: 5 Hz}
  # Either thread makes the controller fetch the buffer
  woken:     {use: any_of, x: [impact, signalled]}
  found:
    use: parts/analysis.yaml
    while: woken
    pressure: pressure
    slow: slow
    delta_level: $delta_level
    tilt_margin: $tilt_margin
    tilt_most: $tilt_most
    high_sma: $high_sma
  # The flags
  struck:    {use: stretch, x: impact, by: 6 s}
  ground:    {use: all_of, x: [found.lower, found.tilted]}
  upright:   {use: not, x: found.tilted}
  recover:   {use: all_of, x: [found.higher, upright]}
  sank:      {use: all_of, x: [ground, found.moved]}
  # A slump must stay still and down, which is watched only for the minute after one
  watching:  {use: stretch, x: sank, by: 61 s}
  spread:    {use: deviation, while: watching, x: slow, from: -1 s}
  sma:       {use: absolute_sum, while: watching, x: spread}
  stirring:  {use: above, while: watching, x: sma, level: $low_sma}
  recent:    {use: mean, while: watching, x: slow, from: -0.6 s}
  tilt:      {use: tilt, while: watching, x: recent, against: length}
  excess:    {use: subtract, while: watching, x: tilt, y: found.threshold}
  risen:     {use: below, while: watching, x: excess, level: 0 deg}
  logic:
    use: state_machine
    states:
      up:
        - {when: [struck, ground], to: down, emit: possible_fall}
        - {when: sank, to: slumped, emit: possible_fall}
      down:
        - {when: recover, to: up, emit: recovery}
        - {after: 20 s, to: up, emit: fall, dated: onset}
      slumped:
        - {when: [struck, ground], to: down}
        - {when: recover, to: up, emit: recovery}
        - {when: stirring, after: 5 s, to: up, emit: recovery}
        - {when: risen, after: 5 s, to: up, emit: recovery}
        - {after: 60 s, to: unconscious, emit: slump, dated: onset}
      unconscious:
        - {to: up, emit: fall, dated: onset}
events:
  possible_fall: logic.possible_fall
  slump: logic.slump
  fall: logic.fall
  recovery: logic.recovery
fitted:
  - data: FallAllD
    worn: waist
    subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
    method: >-
      grid of 1,000, for balanced accuracy. To keep slow slides, high_sma was searched to 0.6 g. To keep
      the sensors asleep, free_fall_level was searched to 0.75 g, screen_angle from 15 deg and
      interrupt_level from 5 Pa.
    seed: 0
    score: {held_out: true, folds: 5, sensitivity: 0.9132, specificity: 0.9318}
