"""Census coverage adjustment for small areas (Baffour and others)."""
