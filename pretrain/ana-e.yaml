# Christopoulos, Valdenegro-Toro and Sburlea: the Ana-E autoencoder and its four pipelines.
#   ssl-eeg pretrain DATA --config pretrain/ana-e.yaml --out encoder
#   ssl-eeg finetune encoder DATA --config pretrain/ana-e.yaml --out model
#   ssl-eeg benchmark DATA --config pretrain/ana-e.yaml --out report
# At this rate and window it has 37 million weights, and each pretraining takes hours on a CPU.
# Merge kinds of error with --events, as error=observed+own,correct=correct.
data:
  tmin: 0.0
  tmax: 0.998  # 500 samples
cleaning:
  ica: true
  ica_band: [1, 30]
  eye_channels: [Fp1, Fpz, Fp2]
  filter: fir
  bandpass: [1, 15]
  reject_uv: 100
  resample: 500
  minmax: true
  equalise: true
pretrain:
  method: ana-e
  epochs: 250
  batch_size: 64
  optimiser: adam
  learning_rate: 1.0e-3
  weight_decay: 1.0e-6
  schedule: constant
  validation: 0.2
finetune:  # the paper's layers; its exact training of them is the method ana-e-mlp, below
  mode: frozen
  head: mlp
  hidden: [500, 250, 125, 60]
  batch_size: 10
  learning_rate: 1.0e-3
  weight_decay: 1.0e-6
benchmark:
  protocol: [within-subject, cross-subject]
  folds: leave-one-out
  train_fraction: 0.8
  pretrain_on: own
  methods: [ana-e-mlp, ana-e-lda, raw-mlp, raw-lda]  # add ana-e-tuned for the grid search
  options:
    ana-e-mlp: &head
      optimiser: adam
      learning_rate: 1.0e-3
      weight_decay: 1.0e-6
      batch_size: 10
      epochs: 200
      steps: null
      patience: 200  # never stops early, and keeps the pass with the best validation loss
      validation: 0.2  # 0.25 gives exactly 60/20/20 within a subject
      align: false
      centre: false
    raw-mlp:
      <<: *head
      channels: [AFz, F1, Fz, F2, FC1, FCz, FC2, C1, Cz, C2, CPz]
    ana-e-tuned:  # the values to try are ours
      method: grid-search
      of: ana-e-mlp
      grid:
        learning_rate: [1.0e-3, 1.0e-4]
        pretrain: [{encoder: {code: 250}}, {encoder: {code: 750}}]
