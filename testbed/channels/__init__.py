"""What happens to bits and packets on the way."""
