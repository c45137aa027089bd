"""What operators enter: cleanings, recalibrations, acknowledgements and shelvings."""
