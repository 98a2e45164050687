"""Three-phase feeders: OpenDSS files, pandapower's asymmetric loads, and the native file."""
