"""Private. A run as one offline HTML page: see :func:`varangian.report.page.render`."""
