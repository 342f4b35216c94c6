"""One function for each command. `afb` exports these, and the command line calls them."""
