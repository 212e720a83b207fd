"""What is estimated without labels, and how it carries over to another cap."""
