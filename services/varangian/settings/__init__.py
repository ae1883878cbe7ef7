"""Private. Each setting is declared once; its flag, TOML key and documentation follow."""
