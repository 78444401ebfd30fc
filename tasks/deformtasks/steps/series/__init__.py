"""The step that carries the series, the verdicts and the alarms over new epochs."""
