"""What a run found, as text, JSON, JUnit XML and saved failures."""
