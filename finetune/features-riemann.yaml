# Segerie: a random forest on hand-made features, a Riemannian decoder, and their mean.
#   ssl-eeg benchmark DATA --config finetune/features-riemann.yaml --out report
#   ssl-eeg explain forest+riemann DATA --config finetune/features-riemann.yaml --out features
# Each method filters for itself, since the forest takes its power features before the filter.
data:
  tmin: 0.0
  tmax: 1.3
benchmark:
  protocol: cross-subject
  methods: [feature-forest, riemann, forest+riemann]
  options:
    feature-forest:
      trees: 1000
      waveform_band: [1, 12]
      order: true
      metadata: []  # your own columns; the paper's were letter, word and length of flash sequence
      align: false
    riemann: {form: xdawn, electrodes: 12, band: [1, 12], align: false}
