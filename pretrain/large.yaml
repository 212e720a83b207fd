# 29 million weights, for thousands of hours of EEG on several GPUs. A starting point: not tuned.
#   sbatch pretrain/slurm.sh STORE --config pretrain/large.yaml --out encoder
compute:
  precision: bf16  # fp16 on a GPU older than Ampere
pretrain:
  method: masked
  encoder: {maps: 64, width: 768, depth: 16}
  epochs: 10
  batch_size: 512
  learning_rate: 3.0e-4
  clip: 1.0
  balance: 0.5
  save_every: 300
