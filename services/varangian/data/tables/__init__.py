"""Turns named columns of cells, from any file format, into examples."""
