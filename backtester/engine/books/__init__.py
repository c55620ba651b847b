"""The ledger, all that may change it, and the audit."""
