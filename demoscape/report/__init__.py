"""What people read and keep: figures, maps, pages and run folders."""
