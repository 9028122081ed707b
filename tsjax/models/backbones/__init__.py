"""Other networks: those that the papers compare with, and one for panels."""
