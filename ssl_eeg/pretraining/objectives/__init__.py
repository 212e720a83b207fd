"""One pretraining method in each file."""
