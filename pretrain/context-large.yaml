# 6.4 million weights for lasting states, for thousands of hours on a GPU. Not tuned.
#   ssl-eeg pretrain STORE --config pretrain/context-large.yaml --out encoder --resume
compute:
  precision: bf16  # fp16 on a GPU older than Ampere
pretrain:
  method: context
  encoder: {channel_width: 256, channel_depth: 12, channel_expansion: 4}
  steps: 100000
  batch_size: 512
  learning_rate: 1.0e-3
  balance: 0.5
  save_every: 300
