"""What every package needs: errors, findings, files, text, the settings schema and undo."""
