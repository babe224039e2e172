format: 1
extends: parts/features.yaml
about: Abbate's first stage alone. Each peak that no other follows for 2.5 s is a fall, with the eight features as its details.
events:
  fall:
    when: peak
    details: {aamv: aamv, idi: idi, mpi: mpi, mvi: mvi, pdi: pdi, ari: ari, ffi: ffi, sci: sci}
