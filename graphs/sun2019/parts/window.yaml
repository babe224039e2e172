format: 1
about: A window centred on now, which hops along. Gives its features, and the flag that they are due.
inputs:
  worn: {kind: pressure, about: The smoothed pressure at the waist.}
  shoe: {kind: pressure, about: The smoothed reference pressure.}
params:
  half_span: 6 s
  hop: 1 s
  parts: 4
  reference: none
nodes:
  # The beat waits for the window's end, so that a recording's last seconds are not "pending".
  end:      ahead(worn, by=$half_span)
  due:      every(end, first=$half_span, period=$hop)
  # Equations 2 to 4, for each of the M parts
  of_worn:  {use: part_statistics, x: worn, from: -$half_span, to: $half_span, parts: $parts, while: due}
  of_shoe:  {use: part_statistics, x: shoe, from: -$half_span, to: $half_span, parts: $parts, while: due}
  # Equation 5
  of_both:  join([of_worn, of_shoe])
  features: {use: choose, by: $reference, options: {none: of_worn, subtracted: of_worn, features: of_both}}
outputs:
  features: features
  due: due
