"""One reader for each file format. Each imports its own heavy libraries."""
