# The default size of masked's encoder, 38 thousand weights: seconds on a CPU.
#   ssl-eeg pretrain DATA --config pretrain/small.yaml --out encoder
pretrain:
  method: masked
  encoder: {maps: 16, width: 64, depth: 2}
  batch_size: 64
  learning_rate: 3.0e-3
