format: 1
fitted:
- data: SisFall
  worn: waist
  subjects: [SA01, SA02, SA04, SA05, SA07, SA08, SA10, SA11, SA13, SA15, SA16, SA17, SA19, SA20, SA22]
  method: train boosted_trees, augment 3
  seed: 0
- data: FallAllD
  worn: waist
  subjects: [S01, S02, S05, S07, S08, S11, S13, S15]
  method: train boosted_trees, augment 3
  seed: 0
- data: FallAllD
  worn: neck
  subjects: [S01, S02, S05, S07, S08, S11, S13, S15]
  method: train boosted_trees, augment 3
  seed: 0
- data: Erciyes
  worn: waist
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: train boosted_trees, augment 3
  seed: 0
- data: Erciyes
  worn: chest
  subjects: [Erciyes_F1, Erciyes_F2, Erciyes_M1, Erciyes_M2]
  method: train boosted_trees, augment 3
  seed: 0
- data: LMU_shirt
  worn: waist
  subjects: [LMU_001, LMU_003, LMU_004, LMU_007, LMU_009, LMU_010, LMU_012, LMU_013]
  method: train boosted_trees, augment 3
  seed: 0
- data: LMU_belt
  worn: waist
  subjects: [LMU_002, LMU_003, LMU_028, LMU_030, LMU_033, LMU_036, LMU_038]
  method: train boosted_trees, augment 3
  seed: 0
- data: Classroom
  worn: chest
  subjects: [Classroom_002, Classroom_003, Classroom_004, Classroom_006]
  method: train boosted_trees, augment 3
  seed: 0
