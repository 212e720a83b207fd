"""Live prediction over Lab Streaming Layer."""
