format: 1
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
