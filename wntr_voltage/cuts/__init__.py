"""The robust voltage limits as linear cuts on the dispatch, found as they are needed."""
