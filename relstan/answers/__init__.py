"""The public `Life` and `Quantity`, and what is built of them."""
