format: 1
about: Abbate's fall-like event, and its eight features.
source: >-
  Abbate, Avvenuti, Bonatesta, Cola, Corsini and Vecchio, A smartphone-based fall detection system, Pervasive and
  Mobile Computing, 2012.
departures:
  - >-
    We could not open the paper. The trigger, the features and all their constants are second-hand, from a public
    implementation in C++ and its prototype in Python. The rate and the place on the body are our reading.
  - The two differ in the lower edge of ARI's band, and in where FFI's window ends. We follow the Python.
  - AAMV is the change in 20 ms and not in one sample, so that it means the same at any rate.
  - PDI is sought within 0.5 s of the peak.
  - >-
    SCI counts each rise over 1.6 g that comes within 0.2 s of a dip of 80 ms under 1 g. It does not
    also require 0.2 s between two steps.
inputs:
  accel: {kind: acceleration, rate: $rate, worn: waist}
params:
  rate: {value: 50 Hz, basis: our reading}
  peak_level: {value: 3 g, search: [1.6 g, 4 g], basis: second-hand}
nodes:
  size: magnitude(accel)
  high: size > $peak_level
  # A fall-like event is a peak that no other follows for 2.5 s.
  peak: high and not sometime(high, 0 s .. 2.5 s)
  step: rises(size > 1.6 g) and sometime(held_for(size < 1 g, duration=80 ms), -0.22 s .. 0 s)
  at_peak:
    while: peak
    nodes:
      start:  first_time(size > 1.5 g, first_time(size < 0.8 g, -1.2 s .. 0 s) .. 0 s)
      end:    last_time(size > 1.5 g, 0 s .. 1 s)
      middle: (start + end) / 2
      free:   first_time(size < 0.8 g, -0.2 s .. 0 s)
      aamv:   mean(abs(derivative(size)), start .. end + 1 / $rate) * 0.02 s
      idi:    end - start
      mpi:    maximum(size, start - 1 / $rate .. end)
      mvi:    minimum(size, start - 0.5 s .. end)
      pdi:    first_time(size < 1.8 g, 0 s .. 0.5 s) - last_time(size < 1.8 g, -0.5 s .. 0 s)
      ari:    mean(as_number(size < 0.85 g or size > 1.3 g), middle - 0.35 s .. middle + 0.35 s)
      ffi:    mean(size, free - 0.2 s .. free)
      sci:    count(step, -2.2 s .. 0 s)
