format: 1
extends: parts/measures.yaml
about: Bourke's algorithm 5. A fast descent, then an impact.
departures:
  - The paper leaves drift open. We integrate over the last 1 s, after averaging down to 50 Hz.
  - Velocity must cross its level within the 1 s before the impact.
nodes:
  both: fell and impact
events:
  fall: {when: both, quiet_for: 3 s}
