"""Tables, vectors and rasters."""
