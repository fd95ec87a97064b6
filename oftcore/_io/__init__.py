"""Problems and results as files (`formats`), wherever those are, and one table as many problems."""
