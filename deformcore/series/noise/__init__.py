"""What each point's noise is made of, and how it is learned."""
