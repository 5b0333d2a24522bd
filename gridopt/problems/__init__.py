"""One module or folder for each problem."""
