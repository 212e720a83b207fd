# The size of builtin:base, with 96 thousand weights for lasting states: minutes on a CPU.
#   ssl-eeg pretrain DATA --window 10 --config pretrain/context-base.yaml --out encoder
pretrain:
  method: context
  encoder: {channel_width: 96, channel_depth: 2}
  balance: 0.5
