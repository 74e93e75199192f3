"""PSS/E's power-flow files, RAW and RAWX."""
