"""Average the two faces of a sight, and the repeated sets of a set-up."""
