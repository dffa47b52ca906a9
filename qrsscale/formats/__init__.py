"""Readers of recordings, and readers and writers of annotations."""
