"""Launches, delistings and moves: how a changing range bears on the cells and their shares."""
