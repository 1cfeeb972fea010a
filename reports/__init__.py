"""Result tables to figures, pages and files. Nothing here changes a result."""
