"""The baselines and specialists that our encoders are compared with."""
