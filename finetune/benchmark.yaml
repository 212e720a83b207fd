# A thorough comparison on new subjects: no calibration, then the two curves, over three seeds.
#   ssl-eeg benchmark DATA --config finetune/benchmark.yaml --out comparison
benchmark:
  protocol: [cross-subject, calibration, few-shot]
  methods: [planted, planted-frozen, untrained, untrained-frozen, rlda, riemann, eegnet, majority]
  folds: 4
  seeds: 3
  calibration_trials: [0, 5, 10, 20, 40, 80]
