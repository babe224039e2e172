format: 1
about: >-
  Wang's low-power detector. The accelerometer sleeps until a screening step wakes it. The barometer's
  buffer is read only after an impact, after its own interrupt, or to look for a recovery.
source: >-
  Wang et al., A low-power fall detection algorithm based on triaxial acceleration and barometric
  pressure, IEEE EMBC 2014.
departures:
  - The flow charts are missing from our copy, so the spans and the form of each feature are our reading. We chose the span of the posture on FallAllD.
  - The ground flag also needs the tilt over its threshold, as in Bianchi's algorithm, which this one extends.
  - >-
    The paper has one pressure threshold, thr_hp, and we have two. `delta_level` tests a difference of
    2.5 s means, but `interrupt_level` tests single samples, whose noise would pass 2 Pa all the time and
    keep the controller awake. Set them equal for the paper's form.
  - >-
    The barometer's reference follows every interrupt. The paper names an update only after a recovery.
    After an interrupt, both directions are judged by the delta pressure, which is less noisy than the one sample.
  - >-
    The paper gives no angle for "near horizontal" or "near vertical". We take over and under thr_ha, which
    is 45 deg or less. The paper's own slump ends seated, and a stricter angle would cancel that alarm.
  - >-
    A slump is watched from 5 s after it, as in Bianchi's algorithm 1, so that the fall's own movement cannot
    cancel it. Whatever does cancel it is reported as a recovery. An impact during it starts the 20 s rule instead.
  - The SMA is the sum of the axes' standard deviations, which needs no gravity filter at the low rate.
  - The 60 s of watching and the 60 s without recovery run together, since the paper's trials end 60 s after the event.
  - A slump is reported as slump and as fall, so that one kind of event is the alarm.
inputs:
  accel:    {kind: acceleration, rate: $rate, worn: waist, sleep: {rate: $sleep_rate, wake: alert}}
  pressure: {kind: pressure, rate: 1.8 Hz, worn: waist, buffer: {samples: 32, watched_by: interrupt}}
params:
  rate: {value: 40 Hz, basis: published, about: The accelerometer's rate when awake. At most 100 Hz.}
  sleep_rate:
    value: 5 Hz
    basis: published
    about: Its rate when asleep, a whole fraction of `rate` and at least 5 Hz. An ADXL362 has about 6.25 Hz.
  free_fall_level: {value: 0.726 g, search: [0.6 g, 0.9 g], basis: fitted on FallAllD, about: thr_r}
  screen_angle: {value: 40 deg, search: [5 deg, 45 deg], basis: fitted on FallAllD}
  impact_level: {value: 1.46 g, search: [1.2 g, 2.4 g], basis: fitted on FallAllD}
  delta_level: {value: 2 Pa, search: [2 Pa, 5 Pa], basis: fitted on FallAllD, about: thr_hp for the delta pressure.}
  interrupt_level: {value: 5.06 Pa, search: [4 Pa, 7 Pa], basis: fitted on FallAllD, about: thr_hp for the interrupt.}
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
  # Thread 1 (figure 1): screen at the low rate, then take the full rate for 2 s and look for an impact
  slow:      hold(accel, rate=$sleep_rate)
  svm:       magnitude(slow)
  light:     svm < $free_fall_level
  three:     mean(slow, from=-0.6 s)
  lean:      tilt(three)
  leaning:   lean > $screen_angle
  screened:  light and leaning
  alert:     stretch(screened, by=1.8 s)
  fast:      {use: parts/spike.yaml, while: alert, level: $impact_level, rate: $rate}
  impact:    hold(fast, rate=$sleep_rate)
  # Thread 2 (figure 2): the barometer compares with its reference, and interrupts
  interrupt: departs(pressure, level=$interrupt_level)
  signalled: hold(interrupt, rate=$sleep_rate)
  # Either thread makes the controller fetch the buffer
  woken:     impact or signalled
  found:
    use: parts/analysis.yaml
    while: woken
    rate: $sleep_rate
    delta_level: $delta_level
    tilt_margin: $tilt_margin
    tilt_most: $tilt_most
    high_sma: $high_sma
  # The flags
  struck:    stretch(impact, by=6 s)
  ground:    found.lower and found.tilted
  upright:   not found.tilted
  recover:   found.higher and upright
  sank:      ground and found.moved
  # After the ground flag, thread 1 searches for the way back up without waiting for an interrupt
  landed:    struck and ground
  searching: stretch(landed, by=20 s)
  while_searching:
    while: searching
    nodes:
      later:     mean(slow, 1 s .. 3 s)
      pitch:     tilt(later, against=length)
      erect:     found.threshold > pitch
  while_erect:
    while: erect
    nodes:
      low:       mean(pressure, -4 s .. -1.5 s, rate=$sleep_rate)
      high:      mean(pressure, 0 s .. 2.5 s, rate=$sleep_rate)
      climb:     low - high
      got_up:    climb > $delta_level
  # A slump must stay still and down, which is watched only for the minute after one
  watching:  stretch(sank, by=61 s)
  while_watching:
    while: watching
    nodes:
      spread:    deviation(slow, from=-1 s)
      sma:       absolute_sum(spread)
      stirring:  sma > $low_sma
      recent:    mean(slow, from=-0.6 s)
      tilt:      tilt(recent, against=length)
      excess:    tilt - found.threshold
      risen:     excess < 0 deg
  logic:
    use: state_machine
    states:
      up:
        - {when: [struck, ground], to: down, emit: possible_fall}
        - {when: sank, to: slumped, emit: possible_fall}
      down:
        - {when: recover, to: up, emit: recovery}
        - {when: got_up, to: up, emit: recovery}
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
