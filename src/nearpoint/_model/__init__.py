"""What a problem is made of: functions, sets, norms, constraints and objectives."""
