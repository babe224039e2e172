# The parts behind fallgraph's power figures. Copy this file, change it, and give it with --parts.
# `paper_ua` is the current that Wang et al. (2014) assume, where the data sheet gives another.
# Leave it out for your own parts. docs/reference/profiling.md names their sources.
format: 1
supply_v: 2
battery_mah: 220          # a CR2032
bus:
  clock_hz: 1000000       # SPI, one bit a clock
  current_ua: 1000        # of the processor, awake while bytes move
# A sensor draws the current of its slowest mode that is fast enough.
sensors:
  acceleration:
    part: ADXL362
    bytes_per_sample: 6
    samples_per_wake: 1   # more if the firmware lets the sensor's FIFO fill
    modes:
      - {rate_hz: 6.25, current_ua: 0.27}    # wake-up mode, at about 6 Hz
      - {rate_hz: 40, current_ua: 1.8, paper_ua: 1.75}
      - {rate_hz: 100, current_ua: 1.8}
      - {rate_hz: 400, current_ua: 3.0}
  pressure:
    part: LPS25H
    bytes_per_sample: 3
    modes:                # 26.4 µA a hertz at full resolution
      - {rate_hz: 1, current_ua: 26.4, paper_ua: 25}
      - {rate_hz: 1.8, current_ua: 47.6, paper_ua: 25}
      - {rate_hz: 7, current_ua: 185}
      - {rate_hz: 12.5, current_ua: 330}
      - {rate_hz: 25, current_ua: 661}
  angular_velocity:
    part: BMI160
    bytes_per_sample: 6
    modes:
      - {rate_hz: 1600, current_ua: 925}     # with its own accelerometer on
# `evaluate` takes the first processor, and `profile` that of its target. A wake-up costs `wake_us`
# of running at `clock_mhz`. Cycles an instruction are assumed where the simulator counts none.
processors:
  msp430:
    part: MSP430FR5737
    ua_per_mhz: 125       # the paper's 1 mA, taken at 8 MHz
    clock_mhz: 8
    sleep_ua: 6.3         # LPM3
    wake_us: 78
  atmega328p:
    part: ATmega328P
    ua_per_mhz: 300
    clock_mhz: 4          # 8 MHz needs more than 2 V
    sleep_ua: 0.8         # power-save mode
    wake_us: 1.5          # 6 cycles, on its RC oscillator
  cortex-m0plus:
    part: STM32L031
    ua_per_mhz: 76
    cycles_per_instruction: 1.5
    clock_mhz: 4
    sleep_ua: 0.6         # stop mode
    wake_us: 5
  cortex-m4f:
    part: STM32L431
    ua_per_mhz: 84
    cycles_per_instruction: 1.5
    clock_mhz: 16
    sleep_ua: 1.28        # stop 2 mode
    wake_us: 4
