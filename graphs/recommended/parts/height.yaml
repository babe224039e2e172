format: 1
about: The loss of height around an impact at time 0, as rises of pressure.
inputs:
  air: {kind: pressure, about: Pressure at 5 Hz.}
nodes:
  # A barometer on the body has spikes of many metres, which quantiles pass over.
  top_before:  quantile(air, -7 s .. -1.6 s, share=75 %)
  top_after:   quantile(air, 0.4 s .. 3 s, share=75 %)
  mid_before:  quantile(air, -3 s .. -1 s)
  mid_after:   quantile(air, 0.2 s .. 3 s)
  mid_start:   quantile(air, -2 s .. -0.6 s)
  mid_landed:  quantile(air, 0.2 s .. 1.6 s)
  drop:        top_after - top_before
  drop_mid:    mid_after - mid_before
  drop_soon:   mid_landed - mid_start
  # Between spikes, means have less noise.
  early:       mean(air, -5 s .. -2.4 s)
  before:      mean(air, -4 s .. -1.2 s)
  start:       mean(air, -1.6 s .. -0.6 s)
  hit:         mean(air, -0.4 s .. 0.2 s)
  landed:      mean(air, 0 s .. 1 s)
  after:       mean(air, 0.4 s .. 3 s)
  end:         mean(air, 1.4 s .. 3 s)
  drop_mean:   after - before
  drop_fast:   landed - start
  drop_left:   after - hit
  # Stairs and lifts go on before and after.
  drop_before: start - early
  drop_after:  end - landed
  features:
    use: join
    x: [drop, drop_mid, drop_soon, drop_mean, drop_fast, drop_left, drop_before, drop_after]
outputs:
  drop: drop
  features: features
