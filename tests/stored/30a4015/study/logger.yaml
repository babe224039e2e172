# Edit this, and apply it with --describe.
format: 1
signals:
  accel:
    rate: 50 Hz
    unit: mg
    up: y
    forward: z
    columns: ['1', '2', '3']
