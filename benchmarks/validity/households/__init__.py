"""The part of the study that is about households."""
