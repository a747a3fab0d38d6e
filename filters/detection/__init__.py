"""From estimates and residuals to alarms."""
