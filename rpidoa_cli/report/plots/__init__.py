"""What --plot draws. matplotlib is imported only when a figure is made."""
