"""Finds, checks, downloads and reads a checkpoint's files."""
