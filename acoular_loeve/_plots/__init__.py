"""The drawing behind the plot functions. Matplotlib is imported only when one is called."""
