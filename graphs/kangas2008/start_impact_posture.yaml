format: 1
extends: parts/phases.yaml
about: Kangas' algorithm 2. The start of a fall, an impact within 1 s, then lying.
events:
  fall: {when: started and impact and lying, quiet_for: 3 s}
