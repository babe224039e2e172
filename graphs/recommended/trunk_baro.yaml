format: 1
extends: trunk.yaml
about: >-
  recommended/trunk with a barometer. The height that is lost at an impact raises or lowers its
  score, and a rule catches the slow slump that has no impact. While the barometer is missing, it
  gives the events of recommended/trunk.
inputs:
  pressure: {kind: pressure, rate: 10 Hz, worn: waist, optional: true}
params:
  neutral_drop: {value: 3 Pa, basis: fitted on FallAllD, about: This loss of height (12 Pa a metre) leaves the score as it is.}
  drop_step: {value: 4 Pa, basis: fitted on FallAllD, about: So much more adds 1 to the score.}
  slump_drop: {value: 8 Pa, basis: our reading, about: A slump loses more height than going to bed. At the neck use 13 Pa.}
  storey_drop: {value: 20 Pa, basis: our reading, about: More than this is stairs or a lift.}
  slump_angle: {value: 25 deg, basis: our reading, about: A slump turns and tilts the trunk this much.}
  slump_wait: {value: 15 s, basis: our reading, about: The time that the wearer has to get up after `slump`.}
nodes:
  air:        mean(pressure, from=-0.2 s, rate=5 Hz)
  while_candidate:
    while: candidate
    nodes:
      air_before: mean(air, -4.2 s .. -1.2 s)
      air_after:  mean(air, 0 s .. 2 s)
      drop:       air_after - air_before
      neutral:    constant(drop, value=$neutral_drop)
      step:       constant(drop, value=$drop_step)
      excess:     drop - neutral
      evidence:   excess / step
      # A door or a spike can fake any drop, so the barometer only decides close cases.
      capped:     min(evidence, 3)
      bonus:      max(capped, -2)
      sum:        model.score + bonus
      fell_down:  sum > $level
      fell_hard:  model.score > $level
  no_air:     not fell_down.present
  fell_anyway: fell_hard and no_air
  fell:       fell_down or fell_anyway
  score:      select(fell_down, sum, model.score)
  slow:
    use: parts/slump.yaml
    least_drop: $slump_drop
    most_drop: $storey_drop
    angle: $slump_angle
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
        - {when: taken_off, to: up, emit: removed}
        - {when: slow.sinking, to: low}
      down:
        - {when: got_up, to: up, emit: recovery}
        - {when: taken_off, to: up, emit: removed}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
      low:
        - {when: fell, to: down, emit: possible_fall}
        - {when: taken_off, to: up, emit: removed}
        - {unless: slow.tilted, to: up}
        - {when: slow.sunk, after: 9 s, to: slumped, emit: slump, dated: onset}
        - {after: 9 s, to: up}
      slumped:
        - {when: got_up, to: up, emit: recovery}
        - {after: $slump_wait, to: up, emit: fall, dated: onset}
events:
  possible_fall: {details: {score: score}}
  slump: logic.slump
fitted:
- file: models/trunk_baro.fitted.yaml
  about: The model is trunk's. These are its held-out scores with a barometer.
