"""Fine-tuning, calibration and prediction."""
