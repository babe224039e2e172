format: 1
extends: parts/measures.yaml
about: Bourke's algorithm 2. An impact, then lying.
nodes:
  both: impact and lying
events:
  fall: {when: both, quiet_for: 3 s}
