"""GE PSLF's power-flow files, EPC."""
