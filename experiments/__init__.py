"""One module a study: what is fitted, compared and plotted."""
