"""What users hand in: study files, tables and maps."""
