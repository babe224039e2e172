format: 1
extends: parts/measures.yaml
about: Bourke's algorithm 4. A fast descent, then lying.
departures:
  - The paper leaves drift open. We integrate over the last 1 s, after averaging down to 50 Hz.
nodes:
  both: falling and lying
events:
  fall: {when: both, quiet_for: 3 s}
