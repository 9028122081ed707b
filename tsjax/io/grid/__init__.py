"""From rows with times and ids to series on a regular grid."""
