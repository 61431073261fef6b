"""A trained model in use: saved, loaded, and run on a user's own motion."""
