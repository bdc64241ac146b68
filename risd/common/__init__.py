"""What every room needs: errors, limits, settings files, and text from outside."""
