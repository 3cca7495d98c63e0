"""Between Pyomo components and `Problem`: reading, writing, and edits that can be undone."""
