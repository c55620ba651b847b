"""From positions, prices and a model to the risk of a book."""
