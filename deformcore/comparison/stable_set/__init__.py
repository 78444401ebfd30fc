"""The search for the reference points that held, which give the datum."""
