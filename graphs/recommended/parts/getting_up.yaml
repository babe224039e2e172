format: 1
about: >-
  Whether a wearer who fell has stood up or walks. An upright trunk is not enough, because the
  wearer may be sitting or kneeling on the floor. Nor is a rhythm, which may be a convulsion.
inputs:
  pose: {kind: acceleration, about: The mean acceleration of each 0.2 s.}
  load: {kind: number, about: The length of the pose. It is over 1 g while the body gains speed upward.}
  sway: {kind: number, about: How fast the pose changes.}
  fell: {kind: flag, about: The impact of a fall.}
params:
  upright_angle: 40 deg
  standing_angle: 25 deg
  lift_level: 0.04 g
nodes:
  lean:      tilt(pose, against=length)
  straight:  lean < $upright_angle

  # Standing up lifts the whole body: it is first heavier than at rest, and then lighter.
  push:      mean(load, -3.4 s .. -2.8 s)
  coast:     mean(load, -2.6 s .. -2 s)
  spring:    push - coast
  springs:   spring > $lift_level
  while_springs:
    while: springs
    nodes:
      weight:  mean(load, from=-2 s)
      extra:   push - weight
      relief:  weight - coast
      heavier: extra > $lift_level
      lighter: relief > $lift_level
  lifted:    heavier and lighter
  while_lifted:
    while: lifted
    nodes:
      pose_then: mean(pose, -2.2 s .. -2 s)
      lean_then: tilt(pose_then, against=length)
      rose:      lean_then < 60 deg
  # Rocking lifts the trunk a little too, but mostly swings it. Nor does it start from the floor.
  direct:    rose and mean(sway, -3.6 s .. -2 s) - 1.5 * mean(pace, -3.6 s .. -2 s) < 0.7 g/s
  rises:     ahead(direct, by=2 s)
  low:       lean > 60 deg
  was_low:   mostly(low, from=-4 s, share=25 %)
  calm:      sway < 0.5 g/s
  erect:     lean < $standing_angle
  poised:    erect and calm
  upright:   throughout(poised, 0 s .. 2 s)

  # Walking is 6 s of steps with the trunk upright. Crawling has the steps, but not the posture.
  bounce:    derivative(load)
  pace:      abs(bounce)
  steps:     pace > 0.15 g/s
  treads:    steps and straight
  walks:     mostly(treads, from=-6 s, share=60 %)
  # Steps move the trunk mostly along gravity. Rocking and a swinging pendant move it across.
  tested:    treads and watch.wary
  while_stepping:
    while: stretch(tested, by=2 s)
    nodes:
      mean_pace: smooth(pace, time_constant=1.5 s)
      mean_sway: smooth(sway, time_constant=1.5 s)
  while_tested:
    while: tested
    nodes:
      vertical: 0.33 * mean_sway
      along:    mean_pace > vertical
  steady:    along and mean_sway - 1.15 * mean_pace < 0.6 g/s
  # They also move it both forward and sideways, whereas jerks and a tremor keep to one vertical
  # plane. In such a plane, the triple product of three poses is zero but for noise.
  while_steady:
    while: steady
    nodes:
      weave:   abs(dot(cross(delay(pose, by=0.2 s), delay(pose, by=0.4 s)), pose))
      strong:  weave > 0.0016 g^3
      strides: strong and weave > 0.0024 g^2*s * sway
  marches:   mostly(strides, from=-6 s, share=35 %)
  moves:     walks and marches and steady
  # Those tests are costly, so they run only from a fall or a slump until the wearer has walked on.
  stoops:    held_for(not erect, duration=2 s)
  gone:      held_for(walks and afoot, duration=12 s)
  watch:
    use: state_machine
    states:
      idle: [{when: fell, to: wary}, {when: stoops, to: wary}]
      wary: [{when: gone, unless: stoops, to: idle}]

  # Neither the rebound of a fall counts, nor the rising and the steps that led to it.
  phase:
    use: state_machine
    states:
      settled:
        - {when: fell, to: landing}
        - {when: [rises, was_low], to: risen}
      landing:
        - {when: fell, to: landing}
        - {after: 1.4 s, to: landed}
      landed:
        - {when: fell, to: landing}
        - {when: rises, to: risen}
        - {after: 4.6 s, to: settled}
      risen:
        - {when: fell, to: landing}
        - {when: low, to: settled}
        - {after: 6 s, to: settled}
  stands:    phase.risen and upright
  afoot:     phase.settled or phase.risen
  walks_on:  afoot and moves
  got_up:    stands or walks_on
outputs:
  got_up: got_up
