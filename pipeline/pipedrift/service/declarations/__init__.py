"""What operators tell a running service: cleanings, recalibrations and alerts seen."""
