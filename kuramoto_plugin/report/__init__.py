"""Results for people to look at: wording, plots and the HTML report."""
