"""From the columns of any format to a time series: its clock, runs, channels and gaps."""
