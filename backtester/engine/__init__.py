"""The daily loop: what a strategy sees, what it decides, and the ledger that carries it out."""
