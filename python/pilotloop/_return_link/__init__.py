"""Feedback as UDP datagrams: their layout, keys, replays and addresses."""
