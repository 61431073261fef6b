"""The papers' losses: functions of arrays, each to be minimised and naming its equation."""
