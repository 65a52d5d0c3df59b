"""Turning a file's bytes into a table of text, with a module for each format."""
