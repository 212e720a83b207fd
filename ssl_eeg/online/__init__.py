"""Live prediction from raw samples, or over Lab Streaming Layer."""
