# Four kinds of BCI, from data sets that MOABB downloads. Add --checkpoint to test your own encoder.
#   ssl-eeg benchmark --suite suites/moabb.yaml --out moabb
checkpoint: builtin:base
protocol: [cross-subject, few-shot]
calibration_trials: [20]
trial_selection: random
seeds: 3
cleaning: {bandpass: [1, 40], resample: 100}
methods: [checkpoint, checkpoint-random-weights, rlda, riemann, toeplitz-lda]

datasets:
  error-related:  # Chavarriaga and Millán 2010
    data: moabb:BNCI2015_013
  p300:  # Guger et al. 2009
    data: moabb:BNCI2015_003
  imagery:  # Leeb et al. 2007
    data: moabb:BNCI2014_004
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, csp]
  ssvep:  # Kalunga et al. 2016
    data: moabb:Kalunga2016
    methods: [checkpoint, checkpoint-random-weights, rlda, riemann, cca]
