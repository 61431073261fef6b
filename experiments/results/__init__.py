"""`--mode=results`: trains what the manual reports, and writes its tables and plot."""
