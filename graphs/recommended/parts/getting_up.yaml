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
  # Rocking lifts the trunk a little too, but mostly swings it. Nor does it start from the floor.
  lift_pace: {use: mean, x: pace, from: -3.6 s, to: -2 s, while: rose}
  lift_sway: {use: mean, x: sway, from: -3.6 s, to: -2 s, while: rose}
  of_lift:   {use: scale, x: lift_pace, by: 1.5, while: rose}
  swing:     {use: subtract, x: lift_sway, y: of_lift, while: rose}
  direct:    {use: below, x: swing, level: 0.7 g/s, while: rose}
  rises:     {use: ahead, x: direct, by: 2 s}
  low:       {use: above, x: lean, level: 60 deg}
  was_low:   {use: mostly, x: low, from: -4 s, share: 25 %}
  calm:      {use: below, x: sway, level: 0.5 g/s}
  erect:     {use: below, x: lean, level: $standing_angle}
  poised:    {use: all_of, x: [erect, calm]}
  upright:   {use: throughout, x: poised, from: 0 s, to: 2 s}

  # Walking is 6 s of steps with the trunk upright. Crawling has the steps, but not the posture.
  bounce:    {use: derivative, x: load}
  pace:      {use: absolute, x: bounce}
  steps:     {use: above, x: pace, level: 0.15 g/s}
  treads:    {use: all_of, x: [steps, straight]}
  walks:     {use: mostly, x: treads, from: -6 s, share: 60 %}
  # Steps move the trunk mostly along gravity. Rocking and a swinging pendant move it across.
  tested:    {use: all_of, x: [treads, watch.wary]}
  bout:      {use: stretch, x: tested, by: 2 s}
  mean_pace: {use: smooth, x: pace, time_constant: 1.5 s, while: bout}
  mean_sway: {use: smooth, x: sway, time_constant: 1.5 s, while: bout}
  vertical:  {use: scale, x: mean_sway, by: 0.33, while: tested}
  along:     {use: exceeds, x: mean_pace, y: vertical, while: tested}
  of_steps:  {use: scale, x: mean_pace, by: 1.15, while: along}
  across:    {use: subtract, x: mean_sway, y: of_steps, while: along}
  steady:    {use: below, x: across, level: 0.6 g/s, while: along}
  # They also move it both forward and sideways, whereas jerks and a tremor keep to one vertical
  # plane. In such a plane, the triple product of three poses is zero but for noise.
  previous:  {use: delay, x: pose, by: 0.2 s, while: steady}
  earlier:   {use: delay, x: pose, by: 0.4 s, while: steady}
  normal:    {use: cross, x: previous, y: earlier, while: steady}
  triple:    {use: dot, x: normal, y: pose, while: steady}
  weave:     {use: absolute, x: triple, while: steady}
  strong:    {use: above, x: weave, level: 0.0016 g^3, while: steady}
  jitter:    {use: constant, x: sway, value: 0.0024 g^2*s, while: strong}
  noise:     {use: multiply, x: sway, y: jitter, while: strong}
  strides:   {use: exceeds, x: weave, y: noise, while: strong}
  marches:   {use: mostly, x: strides, from: -6 s, share: 37 %}
  moves:     {use: all_of, x: [walks, marches, steady]}
  # Those tests are costly, so they run only from a fall or a slump until the wearer has walked on.
  tipped:    {use: not, x: erect}
  stoops:    {use: held_for, x: tipped, duration: 2 s}
  going:     {use: all_of, x: [walks, afoot]}
  gone:      {use: held_for, x: going, duration: 12 s}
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
  stands:    {use: all_of, x: [phase.risen, upright]}
  afoot:     {use: any_of, x: [phase.settled, phase.risen]}
  walks_on:  {use: all_of, x: [afoot, moves]}
  got_up:    {use: any_of, x: [stands, walks_on]}
outputs:
  got_up: got_up
