format: 1
fitted:
- data: FallAllD
  worn: wrist
  subjects: [FallAllD_S01, FallAllD_S02, FallAllD_S04, FallAllD_S05, FallAllD_S06, FallAllD_S10, FallAllD_S11,
    FallAllD_S13, FallAllD_S15]
  method: train boosted_trees, augment 2, mine 1, 2 false alarms a day
  seed: 0
  score:
    held_out: true
    events: [fall]
    sensitivity: 0.5294
    specificity: 0.9819
    balanced_accuracy: 0.7557
- data: Erciyes
  worn: wrist
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: train boosted_trees, augment 2, mine 1, 2 false alarms a day
  seed: 0
  score:
    held_out: true
    events: [fall]
    sensitivity: 0.915
- data: Nurses
  worn: wrist
  subjects: [Nurses_15, Nurses_5C, Nurses_6D, Nurses_7A, Nurses_83, Nurses_8B, Nurses_BG, Nurses_CE,
    Nurses_E4, Nurses_EG]
  method: train boosted_trees, augment 2, mine 1, 2 false alarms a day
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 350.0295
    false_alarms: 32
    false_alarms_per_day: 1.5084
- data: Exams
  worn: wrist
  subjects: [Exams_S1, Exams_S10, Exams_S2, Exams_S4, Exams_S5, Exams_S7, Exams_S8]
  method: train boosted_trees, augment 2, mine 1, 2 false alarms a day
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 36.206
    false_alarms: 1
    false_alarms_per_day: 0.4557
- data: LMU
  worn: wrist
  subjects: [LMU_002, LMU_003, LMU_028, LMU_030, LMU_032, LMU_033, LMU_036, LMU_038, LMU_041]
  method: train boosted_trees, augment 2, mine 1, 2 false alarms a day
  seed: 0
  score:
    held_out: true
    events: [fall]
    hours: 2.2866
    false_alarms: 0
    false_alarms_per_day: 0.0
