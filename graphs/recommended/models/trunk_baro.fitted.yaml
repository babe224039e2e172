format: 1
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
