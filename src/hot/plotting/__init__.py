"""Pictures of results, for `Result.plot`, `Barycenter.plot` and `hot distance --plot`."""
