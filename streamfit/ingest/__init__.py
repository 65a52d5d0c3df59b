"""Bytes to ticks: messages, feed shapes and files."""
