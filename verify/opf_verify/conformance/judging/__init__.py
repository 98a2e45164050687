"""Judging an answer, shrinking a failure, and finding its likely cause."""
