"""The compiled filters. All of them work in units of each variable's standard deviation."""
