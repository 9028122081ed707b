"""Statistical models: functions of one series, and linear models that are solved."""
