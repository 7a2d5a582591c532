"""Questions about a study or a store that take further solutions to answer."""
