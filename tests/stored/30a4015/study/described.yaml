format: 1
height: 1.7 m
simulated: true
worn: waist
signals:
  accel: {file: logger.txt, columns: [1, 2, 3], unit: mg, rate: 50 Hz, up: y, forward: z}
