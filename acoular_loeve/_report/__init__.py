"""The report: one HTML file that works offline.

`answer` writes its first sentences, `content` turns a result into the page's data, `charts` lays
out the plots with Bokeh, and `page` joins them with the templates, the style and the scripts in
web/. Users' text reaches the page through the templates, which escape it, and never through a
title or label of Bokeh, which would read some of it as markup.

To add a plot, give it a name in `charts.charts` and a place with the macro ``figure`` of
web/macros.html. It is then printed, and can be saved, as the others are.
"""
