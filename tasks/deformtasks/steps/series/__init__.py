"""The step that updates the series, the verdicts and the alarms with new epochs."""
