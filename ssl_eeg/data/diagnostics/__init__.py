"""What `inspect` reports and plots about a data set."""
