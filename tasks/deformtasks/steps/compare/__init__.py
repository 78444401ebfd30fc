"""The steps that compare pairs of epochs: the tests, and the prior model."""
