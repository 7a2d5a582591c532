"""Many designs from one solution of the stations that they share (Norton's theorem)."""
