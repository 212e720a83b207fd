# Twenty labelled trials of a new person, and no other labels.
#   ssl-eeg benchmark DATA --config finetune/benchmark-few-shot.yaml --out few-shot
benchmark:
  protocol: few-shot
  methods: [planted, untrained, rlda, riemann]
  calibration_trials: [20]
