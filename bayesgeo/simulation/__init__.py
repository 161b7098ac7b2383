"""Random fields and joint statements about regions."""
