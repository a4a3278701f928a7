"""The kinds of load that users make from arrays, each in a file of its own."""
