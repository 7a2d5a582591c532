"""What every solver is given and must return."""
