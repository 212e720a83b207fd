# 1.7 million weights, for a few hundred hours of EEG on one GPU. A starting point: not tuned.
#   ssl-eeg pretrain STORE --config pretrain/base.yaml --out encoder --resume
compute:
  precision: bf16  # fp16 on a GPU older than Ampere
pretrain:
  method: masked
  encoder: {maps: 32, width: 256, depth: 8}
  epochs: 10
  batch_size: 256
  learning_rate: 1.0e-3
  clip: 1.0
  balance: 0.5
  save_every: 120
