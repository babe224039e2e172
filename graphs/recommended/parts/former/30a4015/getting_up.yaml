format: 1
about: >-
  Whether a wearer who fell has stood up or walks. An upright trunk is not enough, because the
  wearer may be sitting or kneeling on the floor.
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
  lean:      {use: tilt, x: pose, against: length}
  straight:  {use: below, x: lean, level: $upright_angle}

  # Standing up lifts the whole body: it is first heavier than at rest, and then lighter.
  push:      {use: mean, x: load, from: -3.4 s, to: -2.8 s}
  coast:     {use: mean, x: load, from: -2.6 s, to: -2 s}
  spring:    {use: subtract, x: push, y: coast}
  springs:   {use: above, x: spring, level: $lift_level}
  weight:    {use: mean, x: load, from: -2 s, while: springs}
  extra:     {use: subtract, x: push, y: weight, while: springs}
  relief:    {use: subtract, x: weight, y: coast, while: springs}
  heavier:   {use: above, x: extra, level: $lift_level, while: springs}
  lighter:   {use: above, x: relief, level: $lift_level, while: springs}
  lifted:    {use: all_of, x: [heavier, lighter]}
  pose_then: {use: mean, x: pose, from: -2.2 s, to: -2 s, while: lifted}
  lean_then: {use: tilt, x: pose_then, against: length, while: lifted}
  rose:      {use: below, x: lean_then, level: 60 deg, while: lifted}
  rises:     {use: ahead, x: rose, by: 2 s}
  calm:      {use: below, x: sway, level: 0.5 g/s}
  erect:     {use: below, x: lean, level: $standing_angle}
  poised:    {use: all_of, x: [erect, calm]}
  upright:   {use: throughout, x: poised, from: 0 s, to: 2 s}

  # Steps move the body along gravity, and a struggle moves it in every direction.
  bounce:    {use: derivative, x: load}
  pace:      {use: absolute, x: bounce}
  steps:     {use: above, x: pace, level: 0.15 g/s}
  treads:    {use: all_of, x: [steps, straight]}
  walks:     {use: mostly, x: treads, from: -6 s, share: 60 %}
  # Strong steps count in any pose, since the sensor may have been turned.
  vertical:  {use: scale, x: sway, by: 0.75}
  along:     {use: exceeds, x: pace, y: vertical}
  strong:    {use: above, x: pace, level: 0.6 g/s}
  strides:   {use: all_of, x: [along, strong]}
  marches:   {use: mostly, x: strides, from: -6 s, share: 60 %}
  moves:     {use: any_of, x: [walks, marches]}

  # Neither the rebound of a fall counts, nor the rising and the steps that led to it.
  phase:
    use: state_machine
    states:
      settled:
        - {when: fell, to: landing}
        - {when: rises, to: risen}
      landing:
        - {when: fell, to: landing}
        - {after: 1.4 s, to: landed}
      landed:
        - {when: fell, to: landing}
        - {when: rises, to: risen}
        - {after: 4.6 s, to: settled}
      risen:
        - {when: fell, to: landing}
        - {after: 6 s, to: settled}
  stands:    {use: all_of, x: [phase.risen, upright]}
  afoot:     {use: any_of, x: [phase.settled, phase.risen]}
  walks_on:  {use: all_of, x: [afoot, moves]}
  got_up:    {use: any_of, x: [stands, walks_on]}
outputs:
  got_up: got_up
