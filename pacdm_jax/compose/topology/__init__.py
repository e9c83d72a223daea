"""From bodies and joints to loops and modules, and from paths to bodies and joints."""
