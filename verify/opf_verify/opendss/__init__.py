"""The OpenDSS engine in a child process, behind a guard. It imports little, to start quickly."""
