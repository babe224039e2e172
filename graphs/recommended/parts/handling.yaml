format: 1
about: >-
  The features of the seconds before an impact at time 0 that tell a sensor in a hand from a worn
  one. None looks at the impact or past it, so what a fallen wearer does next plays no part.
inputs:
  pose: {kind: acceleration, about: The mean acceleration of each 0.2 s.}
  load: {kind: number, about: The length of the pose.}
  bounce: {kind: number, about: How fast the load changes.}
nodes:
  # The mean of a pose that wanders is shorter than the pose. That of a shaken one hardly is.
  constancy: magnitude(mean(pose, -6 s .. -1.4 s)) / mean(load, -6 s .. -1.4 s)
  # A trunk that rolls or rocks turns about one axis, so its poses lie in one plane, and the triple
  # product of any three is zero. A hand turns the sensor about several.
  first:   mean(pose, -6 s .. -5 s)
  second:  mean(pose, -5 s .. -4 s)
  third:   mean(pose, -4 s .. -3 s)
  fourth:  mean(pose, -3 s .. -2 s)
  fifth:   mean(pose, -2 s .. -1 s)
  early:   cross(second, third)
  late:    cross(third, fourth)
  twist:   max(max(abs(dot(early, first)), abs(dot(early, fourth))), abs(dot(late, fifth)))
  # Smaller products are noise, on which the trees must not split.
  clear_twist: max(twist, 0.002 g^3)
  # Running and jumping scatter the poses too, but along gravity.
  jolting: mean(bounce, -6 s .. -1.4 s)
  features: join([constancy, clear_twist, jolting])
outputs:
  features: features
