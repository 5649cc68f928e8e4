"""The verdict on a network's exponents."""
