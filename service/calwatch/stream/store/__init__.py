"""What Redis holds, and how it is changed."""
