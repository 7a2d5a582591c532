"""The integral form of the normalising constant, by Markov chain Monte Carlo."""
