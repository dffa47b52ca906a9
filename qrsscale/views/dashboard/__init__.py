"""The dashboard: Bokeh models that Bokeh serves, or Panel shows in a notebook.

Every model with a callback is made once and then updated, because a notebook wires up only the
callbacks that exist when the dashboard is first shown. There, a change that one callback makes
also sets off no other callback.
"""
