"""One look across a flight: measure a sample of its frames, and restore them all from that."""
