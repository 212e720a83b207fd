"""What every report shares: the page, the verdict and the figures."""
