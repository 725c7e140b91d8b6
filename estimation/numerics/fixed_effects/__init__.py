"""Fixed effects that are absorbed without dummies."""
