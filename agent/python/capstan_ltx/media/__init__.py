"""Reads a job's recordings, and writes its video."""
