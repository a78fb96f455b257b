"""The filter, its models, and the tracker that feeds it stamped measurements."""
