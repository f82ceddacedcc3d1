"""Life distributions, and the answers and decisions that follow from them."""
