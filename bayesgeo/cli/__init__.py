"""The bayesgeo command."""
