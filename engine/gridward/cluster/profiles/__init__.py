"""This package defines the kinds of cluster profile, and stores profiles in a file."""
