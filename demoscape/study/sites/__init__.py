"""What a study of counts at sites says: its sites, visits, formulas and species."""
