format: 1
about: >-
  Our detector for an accelerometer that is worn all day, anywhere from the waist to the neck.
  Boosted trees judge each impact, and the alarm follows unless the wearer gets up.
inputs:
  accel: {kind: acceleration, rate: 50 Hz, worn: waist}
params:
  level: {value: 2, search: [-2, 5], basis: fitted, about: A higher score is a possible fall.}
  impact_level: {value: 1.3 g, basis: our reading, about: A lower peak is no candidate.}
  upright_angle: {value: 40 deg, basis: our reading, about: A wearer who walks away is within this.}
  standing_angle: {value: 25 deg, basis: our reading, about: A wearer who stands up and stays is within this.}
  confirmation: {value: 25 s, basis: our reading, about: The time that the wearer has to get up.}
nodes:
  # Each 0.2 s is summed up in a few numbers. The roots are taken at that slow rate.
  square:    {use: dot, x: accel, y: accel}
  pose:      {use: mean, x: accel, from: -0.2 s, rate: 5 Hz}
  most:      {use: maximum, x: square, from: -0.2 s, rate: 5 Hz}
  least:     {use: minimum, x: square, from: -0.2 s, rate: 5 Hz}
  highest:   {use: root, x: most}
  lowest:    {use: root, x: least}
  shake:     {use: subtract, x: highest, y: lowest}
  load:      {use: magnitude, x: pose}
  drift:     {use: derivative, x: pose}
  sway:      {use: magnitude, x: drift}
  change:    {use: derivative, x: load}
  bounce:    {use: absolute, x: change}
  # The slow part of the load is gravity, as this sensor measures it.
  weight:    {use: smooth, x: load, time_constant: 4 s}
  lift:      {use: subtract, x: load, y: weight}
  speed:     {use: leaky_integral, x: lift, time_constant: 1 s}
  height:    {use: leaky_integral, x: speed, time_constant: 1 s}

  # A peak that a higher one follows within 2 s is a step on the way to it.
  peak:      {use: peak, x: highest, level: $impact_level, within: 0.4 s}
  next:      {use: maximum, x: highest, from: 0 s, to: 2 s, while: peak}
  outdone:   {use: exceeds, x: next, y: highest, while: peak}
  impact:    {use: not, x: outdone, while: peak}
  # The model is not asked if the posture and the movement go on as they were.
  before:    {use: mean, x: pose, from: -2.6 s, to: -1.4 s, while: impact}
  after:     {use: mean, x: pose, from: 0.4 s, to: 1.2 s, while: impact}
  end:       {use: mean, x: pose, from: 0.8 s, to: 2 s, while: impact}
  turn:      {use: angle_between, x: before, y: after, while: impact}
  turned:    {use: above, x: turn, level: 20 deg, while: impact}
  tilt_end:  {use: tilt, x: end, against: length, while: impact}
  lying:     {use: above, x: tilt_end, level: 50 deg, while: impact}
  later:     {use: maximum, x: highest, from: 1 s, to: 2 s, while: impact}
  fading:    {use: subtract, x: highest, y: later, while: impact}
  stopped:   {use: above, x: fading, level: 0.4 g, while: impact}
  changed:   {use: any_of, x: [stopped, turned, lying]}
  candidate: {use: all_of, x: [impact, changed]}
  around:
    use: parts/trunk_features.yaml
    while: candidate
    pose: pose
    highest: highest
    shake: shake
    load: load
    bounce: bounce
    sway: sway
    speed: speed
    height: height
    before: before
    after: after
    end: end
    tilt_end: tilt_end
    later: later
  model:
    use: boosted_trees
    x: [turn, tilt_end, around.features]
    while: candidate
    trees: 170
    learning_rate: 0.3
    model: models/trunk.npz
  fell: {use: above, x: model.score, level: $level, while: candidate}

  got_up:
    use: parts/getting_up.yaml
    pose: pose
    load: load
    sway: sway
    fell: fell
    upright_angle: $upright_angle
    standing_angle: $standing_angle
  put_down: {use: parts/taking_off.yaml, pose: pose, highest: highest, sway: sway, fell: fell}
  logic:
    use: state_machine
    states:
      up:
        - {when: fell, to: down, emit: possible_fall}
        - {when: put_down, to: up, emit: removed}
      down:
        - {when: got_up, to: up, emit: recovery}
        - {when: put_down, to: up, emit: removed}
        - {after: $confirmation, to: up, emit: fall, dated: onset}
events:
  possible_fall: {when: logic.possible_fall, details: {score: model.score}}
  fall: logic.fall
  recovery: logic.recovery
  removed: logic.removed
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22,
    SE01, SE02, SE04, SE05, SE07, SE08, SE10, SE11, SE13, SE15]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.9972
    specificity: 0.9965
    balanced_accuracy: 0.9968
- data: FallAllD
  worn: waist
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.955
    specificity: 0.9765
    balanced_accuracy: 0.9657
- data: FallAllD
  worn: neck
  subjects: [S01, S02, S04, S05, S07, S08, S10, S11, S13, S15]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.8916
    specificity: 0.9863
    balanced_accuracy: 0.939
- data: Erciyes
  worn: waist
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.995
- data: Erciyes
  worn: chest
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [possible_fall]
    sensitivity: 0.95
- data: HAR70
  worn: waist
  subjects: [HAR70_501, HAR70_502, HAR70_504, HAR70_505, HAR70_507, HAR70_508, HAR70_510, HAR70_511,
    HAR70_513, HAR70_514, HAR70_516, HAR70_517]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 8.2455
    false_alarms: 0
    false_alarms_per_day: 0.0
    first_stage_alarms: 0
- data: HARTH
  worn: waist
  subjects: [HARTH_S009, HARTH_S023, HARTH_S025, HARTH_S026, HARTH_S028, HARTH_S029, HARTH_S032, HARTH_S033,
    HARTH_S035, HARTH_S036, HARTH_S038]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 11.1899
    false_alarms: 0
    false_alarms_per_day: 0.0
    first_stage_alarms: 0
- data: Casale
  worn: chest
  subjects: [Casale_1, Casale_10, Casale_11, Casale_13, Casale_14, Casale_2, Casale_4, Casale_5, Casale_7,
    Casale_8]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 6.9376
    false_alarms: 1
    false_alarms_per_day: 2.3783
    first_stage_alarms: 1
- data: DSADS
  worn: chest
  subjects: [DSADS_1, DSADS_2, DSADS_3, DSADS_5, DSADS_6, DSADS_7]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 9.4228
    false_alarms: 0
    false_alarms_per_day: 0.0
    first_stage_alarms: 1
- data: LMU_shirt
  worn: waist
  subjects: [LMU_001, LMU_003, LMU_004, LMU_006, LMU_007, LMU_009, LMU_010, LMU_012, LMU_013]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 5.4983
    false_alarms: 2
    false_alarms_per_day: 6.0018
    first_stage_alarms: 6
- data: LMU_belt
  worn: waist
  subjects: [LMU_002, LMU_003, LMU_028, LMU_030, LMU_033, LMU_036, LMU_038]
  method: train boosted_trees, augment 3
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 1.7347
    false_alarms: 0
    false_alarms_per_day: 0.0
    first_stage_alarms: 4
