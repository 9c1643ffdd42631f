"""Results for people to read: the printed summary, figures and the HTML page."""
