"""The inbox, the ledger of its files, and which files make which epoch."""
