"""What the flows need of Prefect: a server, tasks, and somewhere to run them."""
