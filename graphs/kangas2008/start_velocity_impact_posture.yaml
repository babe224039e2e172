format: 1
extends: parts/phases.yaml
about: Kangas' algorithm 3. The start of a fall, a fast descent, an impact within 1 s, then lying.
departures:
  - >-
    We could confirm neither the form of the velocity nor its level. We integrate 1 g less SV_TOT over each dip
    under 1 g, and take Bourke's 0.7 m/s.
events:
  fall: {when: started and fast and impact and lying, quiet_for: 3 s}
