"""Expressions and tests over a study's axes and results, such as `response_time[web] < 0.5`."""
