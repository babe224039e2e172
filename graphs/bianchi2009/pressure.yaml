format: 1
extends: parts/features.yaml
about: >-
  Bianchi's algorithm 3. An impact, or else vigorous movement, with a loss of height that leaves the
  wearer not standing.
departures:
  - >-
    The paper ignores the first 5 s only in algorithm 1. We ignore them here too, since the tilt is
    still settling and must not cancel the alarm.
  - A second impact while the wearer is down does not start the 60 s again, so struggling cannot put off the alarm.
  - The pressure is interpolated to 10 Hz, not 40 Hz. After a 0.1 Hz filter nothing is lost by that.
  - >-
    Only standing counts as a recovery from an impact. The paper also cancels on a change of
    pressure, which on a noisy barometer would cancel the alarms of people who are still down.
  - The branch with no impact has less evidence, so it wants the wearer not standing from 2 s to 5 s.
  - >-
    The paper does not say how its two branches meet. If a fall with an impact follows one without, we
    move from `slumped` to `down` and count the 60 s from that impact, with no second possible fall.
    Movement on the floor then no longer cancels the alarm.
  - Only a rise in pressure, which is a loss of height, counts as a change of altitude.
nodes:
  stays_down: throughout(tilted, 2 s .. 5 s)
  logic:
    use: state_machine
    states:
      up:
        - {when: [impact, dropped, ends_down], to: down, emit: possible_fall}
        - {when: [vigorous, dropped, stays_down], to: slumped, emit: possible_fall}
      down:
        - {unless: tilted, after: $settling, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
      slumped:
        - {when: [impact, dropped, ends_down], to: down}
        - {when: active, after: $settling, to: up, emit: recovery}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
fitted:
  - data: FallAllD
    worn: waist
    subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
    method: >-
      grid, for balanced accuracy, rounded to tenths. To keep slow slides, high_sma was searched to
      0.8 g.
    seed: 0
    score: {held_out: true, folds: 5, sensitivity: 0.9486, specificity: 0.8501}
