"""What every other package uses: errors, storage, settings, progress, HTML and plots."""
