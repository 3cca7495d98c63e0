"""The subsolvers. Each takes a `Task` on an `Nlp`, and returns an `NlpResult`."""
