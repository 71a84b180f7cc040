"""Settings, and the parts that they resolve into."""
