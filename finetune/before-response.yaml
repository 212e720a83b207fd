# Batmanova et al.: predicting an error from the EEG around the stimulus, before the response.
#   ssl-eeg benchmark DATA --config finetune/before-response.yaml --out report
# The pooled split has every subject on both sides. Add --protocol cross-subject for new people.
data:
  tmin: -1.0
  tmax: 0.5
cleaning:
  notch: 50
  ica: true
  bandpass: [1, 100]
  order: 4
  zero_phase: true
  resample: 250
benchmark:
  protocol: pooled
  pooled_splits: 5
  pooled_test_fraction: 0.1
  methods: [over-channels, over-time, in-bins, undersampled, before, after, majority]
  options:
    in-bins: &paper
      method: pooled-mlp
      average: bins
      bins: 47
      optimiser: adagrad
      learning_rate: 1.0e-4  # too low to learn from 3,000 trials; the default is 2.0e-2
      batch_size: 500
      epochs: 100  # ours
      steps: null
      patience: null
      balance: none
    over-channels: {<<: *paper, average: channels}
    over-time: {<<: *paper, average: time}
    undersampled: {<<: *paper, undersample: 1}  # the paper goes from 8 down to 1
    before: {<<: *paper, tmax: 0.0}
    after: {<<: *paper, tmin: 0.0}
