"""Gzip and zip files. What is to be read is unpacked into a temporary folder, within limits."""
