# The network for lasting states with 20 thousand weights: a minute on a CPU.
#   ssl-eeg pretrain DATA --window 10 --config pretrain/context-small.yaml --out encoder
pretrain:
  method: context
  encoder: {channel_width: 48, channel_depth: 1}
  balance: 0.5
