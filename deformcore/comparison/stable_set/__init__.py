"""The search for the stable reference points, which define the datum."""
