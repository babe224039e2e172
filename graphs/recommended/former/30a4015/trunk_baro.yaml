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
  air:        {use: mean, x: pressure, from: -0.2 s, rate: 5 Hz}
  air_before: {use: mean, x: air, from: -4.2 s, to: -1.2 s, while: candidate}
  air_after:  {use: mean, x: air, from: 0 s, to: 2 s, while: candidate}
  drop:       {use: subtract, x: air_after, y: air_before, while: candidate}
  neutral:    {use: constant, x: drop, value: $neutral_drop, while: candidate}
  step:       {use: constant, x: drop, value: $drop_step, while: candidate}
  excess:     {use: subtract, x: drop, y: neutral, while: candidate}
  evidence:   {use: divide, x: excess, y: step, while: candidate}
  # A door or a spike can fake any drop, so the barometer only decides close cases.
  capped:     {use: at_most, x: evidence, level: 3, while: candidate}
  bonus:      {use: at_least, x: capped, level: -2, while: candidate}
  sum:        {use: add, x: model.score, y: bonus, while: candidate}
  fell_down:  {use: above, x: sum, level: $level, while: candidate}
  fell_hard:  {use: above, x: model.score, level: $level, while: candidate}
  no_air:     {use: not, x: fell_down.present}
  fell_anyway: {use: all_of, x: [fell_hard, no_air]}
  fell:       {use: any_of, x: [fell_down, fell_anyway]}
  score:      {use: select, when: fell_down, x: sum, y: model.score}
  slow:
    use: parts/slump.yaml
    pose: pose
    air: air
    least_drop: $slump_drop
    most_drop: $storey_drop
    angle: $slump_angle
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
        - {when: put_down, to: up, emit: removed}
        - {when: slow.sinking, to: low}
      down:
        - {when: got_up, to: up, emit: recovery}
        - {when: put_down, to: up, emit: removed}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
      low:
        - {when: fell, to: down, emit: possible_fall}
        - {when: put_down, to: up, emit: removed}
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
- data: FallAllD
  worn: waist
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: the model of recommended/trunk
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.9871
    specificity: 0.9787
    balanced_accuracy: 0.9829
- data: FallAllD
  worn: neck
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: the model of recommended/trunk
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.9297
    specificity: 0.9872
    balanced_accuracy: 0.9585
- data: Erciyes
  worn: waist
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: the model of recommended/trunk
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.995
- data: Erciyes
  worn: chest
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: the model of recommended/trunk
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.95
