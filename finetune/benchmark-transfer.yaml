# Two data sets, each carried over to the other: first the encoder, then the whole classifier.
#   ssl-eeg benchmark SPELLER GAMBLING --config finetune/benchmark-transfer.yaml --out transfer
benchmark:
  protocol: [transfer-encoder, transfer-classifier]
  methods: [planted, untrained, rlda, riemann]
  class_map: {bad: lose, good: win}
