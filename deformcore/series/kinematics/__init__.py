"""How the points move: their rates, trends, acceleration and forecasts."""
