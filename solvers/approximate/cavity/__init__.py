"""The cavity method: each station solved exactly, in a simple stand-in for the rest."""
