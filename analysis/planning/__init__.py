"""What precision a campaign would reach, before it is made. All of it is simulated."""
