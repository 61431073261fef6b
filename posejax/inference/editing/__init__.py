"""In-betweens, joins, loops and repairs, on any human rig. `BodyPredictor` offers them."""
