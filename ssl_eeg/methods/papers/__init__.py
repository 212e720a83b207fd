"""Published systems for decoding errors, one module for each paper.

The system of Völker et al. is `deep4` against `rlda`, and both are in `baselines`.
"""
