"""Where outputs go, what their columns mean, and how they are written safely."""
