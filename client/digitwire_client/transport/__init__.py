"""From clean audio to results. `streaming` uses `calling`, which uses `connecting`."""
