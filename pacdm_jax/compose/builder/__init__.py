"""`Builder`: from its statements to bodies and joints."""
