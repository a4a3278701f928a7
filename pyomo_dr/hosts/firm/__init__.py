"""FirmFleet, which has to solve a problem for most of the questions that a fleet is asked."""
