"""What the studies of features share: the way through the product, and how a diagnosis is marked."""
