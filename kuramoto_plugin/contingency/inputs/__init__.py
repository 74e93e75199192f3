"""What a study is asked: its outages, scenarios and options."""
