"""What is stored of a night: its settings, plan, store, migrations and lock."""
