format: 1
extends: parts/phases.yaml
about: Kangas' algorithm 1. An impact, then lying.
events:
  fall: {when: impact and lying, quiet_for: 3 s}
