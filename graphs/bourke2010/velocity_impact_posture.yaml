format: 1
extends: parts/measures.yaml
about: Bourke's algorithm 3. A fast descent, an impact, then lying.
departures:
  - The paper leaves drift open. We integrate over the last 1 s, after averaging down to 50 Hz.
  - Velocity must cross its level within the 1 s before the impact.
nodes:
  all: fell and impact and lying
events:
  fall: {when: all, quiet_for: 3 s}
