"""What keeps earlier releases working: their names, their flags and their stored formats."""
