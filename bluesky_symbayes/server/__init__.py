"""Campaigns over HTTP, for a sequencer that is not Python. `symbayes serve` starts it.

The server's own process answers requests and writes each campaign's journal. All else is done by
workers, each a process: one measures for each campaign, one draws each figure that is being looked
at, and one takes the journals to the catalog. A worker holds nothing that a journal lacks, so it
can be ended at any moment.
"""
