# Ancau et al.: a BiLSTM on one channel, with EMD and DCGAN augmentation.
#   ssl-eeg benchmark DATA --config finetune/augmented-bilstm.yaml --out report
#   ssl-eeg explain bilstm+dcgan DATA --config finetune/augmented-bilstm.yaml --out spectra
data:
  tmin: 0.0
  tmax: 0.9
  channels: [FC5]  # or FC6
cleaning:
  ica: true
  bandpass: [0.2, 12]
  zero_phase: true
  reject_uv: 150  # the limits of amplitude, trend and spectrum are ours
  reject_trend_uv: 75
  reject_spectrum_db: 25
  reject_sd: 8
  resample: 256
benchmark:
  protocol: within-subject
  train_fraction: 0.8  # 0.2 for the paper's live test, which trains on the first fifth
  methods:
    [bilstm, bilstm+emd, bilstm+dcgan, bilstm+serial, bilstm+parallel, window-lda, window-qda, majority]
  options:
    bilstm: {hidden: 100, epochs: 50, steps: null, balance: oversample, align: false}
    window-lda: {align: false}
    window-qda: {align: false}
