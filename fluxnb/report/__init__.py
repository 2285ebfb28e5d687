"""Reports: papermill runs a template, and its outputs become one HTML file."""
