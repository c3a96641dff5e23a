"""What is found on the way from a fix to proof that it worked."""
